"""An FPGA core and a microcontroller, wired together."""

from typing import Self

from quietbore.protocol import Register
from quietbore.protocol.registers import RATES
from quietbore_sim.hdl.verilate import missing_tool
from quietbore_sim.rack.compiled import CompiledCore
from quietbore_sim.rack.core import FpgaCore, Readings, Sent
from quietbore_sim.rack.front_end import FrontEnd
from quietbore_sim.rack.mcu import Mcu, start_mcu
from quietbore_sim.rack.mcu_inputs import McuInputs
from quietbore_sim.rack.modelled import ModelledCore

LINK_BUFFER_BYTES = 1 << 16


def best_core() -> FpgaCore:
    """The compiled design, or else the model, whose description then says why."""
    reason = missing_tool()
    return ModelledCore(f"the bit-exact model ({reason})") if reason else CompiledCore()


class VirtualRack:
    """Runs the two in lockstep, so that the same input always gives the same bytes.

    What it sends to the host gathers in `output`, from which the caller takes it.

    Parameters
    ----------
    rate
        The sample rate of the signal at its inputs, in Hz.
    inputs
        The channels that its ADCs have.
    core, mcu
        By default the compiled gateware and MicroPython, where this machine can run them.
    """

    def __init__(
        self, *, rate: float, inputs: int, core: FpgaCore | None = None, mcu: Mcu | None = None
    ) -> None:
        self.core = core or best_core()
        self.mcu = mcu or start_mcu()
        self.output = bytearray()
        self.buffer_bytes: int | None = None  # past this much output, frames are dropped
        self.link_rate: float | None = None  # bytes that get through in a second of signal
        self._backlog, self._input_rate = 0, round(rate)
        self.front_end = FrontEnd(self.core, rate, inputs)
        self.mcu_inputs = McuInputs(rate)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    @property
    def running(self) -> bool:
        return bool(self.core.setting(Register.RUN))

    @property
    def is_synthetic(self) -> bool:
        return bool(self.core.setting(Register.SYNTHETIC_VOLUME))

    def command(self, data: bytes) -> None:
        """Bytes from the host."""
        self._report()
        self._backlog *= self.running
        self._pass_on(self.core.run(from_host=data, room=self._room()))

    def acquire(self, readings: Readings, *, converted: bool = False) -> None:
        """Samples of every input, or the ADCs' own counts if they are `converted` already.

        Those that come while it is stopped are lost, as on a board.
        """
        if self.running:
            readings = readings if converted else self.front_end.convert(readings)
            self._report()
            sent = self.core.run(readings, room=self._room())
            if self.link_rate is not None:
                carried = self.link_rate * len(readings.counts) / self._rate()
                self._backlog = max(self._backlog + len(sent.to_host) - round(carried), 0)
            self._pass_on(sent)

    def close(self) -> None:
        self.mcu.close()
        self.core.close()

    def _rate(self) -> int:
        synthetic_rate = RATES[self.core.setting(Register.ADC_RATE)]
        return synthetic_rate if self.is_synthetic else self._input_rate

    def _report(self) -> None:
        self.front_end.report()
        self.core.report(Register.SAMPLE_RATE, self._rate())

    def _room(self) -> int | None:
        if self.link_rate is not None:
            return LINK_BUFFER_BYTES - self._backlog
        return None if self.buffer_bytes is None else max(self.buffer_bytes - len(self.output), 0)

    def _pass_on(self, sent: Sent) -> None:
        self.output += sent.to_host
        reaches_mcu = sent.to_mcu and not self.front_end.faults.no_mcu
        if reaches_mcu and (replies := self.mcu.play(self.mcu_inputs.moments(sent.to_mcu))):
            self._pass_on(self.core.run(from_mcu=replies, room=self._room()))


class DirectPort:
    """A virtual rack in this process, in the place of a serial port."""

    def __init__(self, rack: VirtualRack) -> None:
        self._rack = rack

    def read(self, size: int, /) -> bytes:
        """Everything that is waiting, whatever `size` is."""
        data = bytes(self._rack.output)
        self._rack.output.clear()
        return data

    def write(self, data: bytes, /) -> int:
        self._rack.command(data)
        return len(data)

    def close(self) -> None:
        self._rack.close()

    def open(self) -> None:
        raise OSError("a rack in this process is gone once it is closed")
