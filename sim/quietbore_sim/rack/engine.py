"""The compiled gateware and the firmware as a host stage, for `clean --engine gateware`."""

from dataclasses import replace

from quietbore.config.beats import BeatSettings
from quietbore.config.gradient import GradientSettings
from quietbore.config.rack import RackSettings
from quietbore.core.block import Block
from quietbore.core.diagnostics import Diagnostics
from quietbore.core.events import Kind
from quietbore.core.layout import Layout
from quietbore.protocol import Register
from quietbore.rack.acquisition import Acquisition, RackInfo
from quietbore.rack.connection import Connection
from quietbore.rack.model.stage import InputFlags, RackStage, digitise, trigger_line
from quietbore_sim.rack.compiled import CompiledCore
from quietbore_sim.rack.core import Readings
from quietbore_sim.rack.rack import DirectPort, VirtualRack


class GatewareEngine(RackStage):
    """Sends each block through the virtual rack. It gives what the host's model of it gives."""

    def __init__(
        self,
        layout: Layout,
        settings: GradientSettings,
        beats: BeatSettings | None = None,
        rack: RackSettings | None = None,
    ) -> None:
        gain = RackSettings(gain=(rack or RackSettings()).gain)
        self._step = gain.microvolts_per_count
        self._input_flags = InputFlags()
        self._rack = VirtualRack(rate=layout.rate, inputs=len(layout.names), core=CompiledCore())
        self._connection = Connection(DirectPort(self._rack))
        try:
            info = RackInfo.prepare(self._connection, gain)
            self._acquisition = Acquisition(self._connection, info, layout, settings, beats=beats)
        except BaseException:
            self.close()
            raise

    def process(self, block: Block, *, final: bool = False) -> Block:
        counts = digitise(block.samples, self._step)
        self._rack.acquire(Readings.of(counts, trigger_line(block)), converted=True)
        result = self._acquisition.stop() if final else self._acquisition.read()
        others = (event for event in block.events if event.kind is not Kind.TRIGGER)
        flags = self._input_flags.added_to(result.flags, block)
        return replace(result, flags=flags, events=(*others, *result.events))

    def write(self, register: Register, value: int) -> None:
        self._connection.write(register, value)

    def diagnostics(self) -> Diagnostics:
        core, mcu = self._rack.core.description, self._rack.mcu.description
        return Diagnostics(notes=[f"Gateware: {core}. Firmware: {mcu}."])

    def close(self) -> None:
        self._connection.close()
