"""The compiled gateware and the firmware as a host stage, for `clean --engine gateware`."""

from dataclasses import replace

from quietbore.device.acquisition import Acquisition, RackInfo
from quietbore.device.connection import Connection
from quietbore.device.settings import RackSettings
from quietbore.stages.beats import BeatSettings
from quietbore.stages.block import Block, Findings, Kind, Layout, Stage
from quietbore.stages.canceller import GradientSettings
from quietbore.stages.canceller.stage import digitise, trigger_line
from quietbore_sim.rack.compiled import CompiledCore
from quietbore_sim.rack.core import Readings
from quietbore_sim.rack.rack import DirectPort, VirtualRack


class GatewareEngine(Stage):
    """Sends each block through the virtual rack. It gives what Canceller and BeatFinder give."""

    def __init__(
        self, layout: Layout, settings: GradientSettings, beats: BeatSettings | None = None
    ) -> None:
        self._rack = VirtualRack(rate=layout.rate, inputs=len(layout.names), core=CompiledCore())
        self._connection = Connection(DirectPort(self._rack))
        try:
            info = RackInfo.prepare(self._connection, RackSettings())
            self._acquisition = Acquisition(self._connection, info, layout, settings, beats=beats)
        except BaseException:
            self.close()
            raise

    def process(self, block: Block, *, final: bool = False) -> Block:
        self._rack.acquire(Readings.of(digitise(block.samples), trigger_line(block)))
        result = self._acquisition.stop() if final else self._acquisition.read()
        others = (event for event in block.events if event.kind is not Kind.TRIGGER)
        return replace(result, events=(*others, *result.events))

    def findings(self) -> Findings:
        core, mcu = self._rack.core.description, self._rack.mcu.description
        return Findings(notes=[f"Gateware: {core}. Firmware: {mcu}."])

    def close(self) -> None:
        self._connection.close()
