"""Everything between the ADC readings and the byte links. It knows no pin and no chip."""

from typing import Any

from amaranth import Module, ResetInserter, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out, connect, flipped
from amaranth.utils import exact_log2

from quietbore.protocol import Flag, frames
from quietbore.protocol.arithmetic import DELAY_WORDS, TEMPLATE_WORDS
from quietbore.protocol.registers import STATUS_INTERVAL
from quietbore_gateware.canceller.canceller import Canceller
from quietbore_gateware.intake import Intake, Reading
from quietbore_gateware.layouts import READINGS, Settings, register_ports
from quietbore_gateware.lib.streams import taken
from quietbore_gateware.link.bytes import HOST_CRC, Deframer
from quietbore_gateware.link.framer import ROOM_BITS, Framer
from quietbore_gateware.link.layouts import Command, ControlFrame
from quietbore_gateware.link.mcu import EcgTap, McuLink
from quietbore_gateware.link.merge import Merge
from quietbore_gateware.memory.port import Arbiter, MemoryPort
from quietbore_gateware.memory.self_test import MemoryTest
from quietbore_gateware.registers import RegisterFile

_OWN = "CHANNEL_LIMIT TEMPLATE_WORDS DELAY_WORDS AVERAGE_COUNT PERIOD MEMORY_FAULTS"
_COUNTERS = "DROPPED_FRAMES HOST_ERRORS MCU_ERRORS"
# Registers that only the surroundings can fill in.
FRONT_END = [each for each in READINGS if each.name not in f"{_OWN} {_COUNTERS}".split()]


class Core(wiring.Component):
    """The canceller, the registers and both links.

    Parameters
    ----------
    channels, template_words, delay_words : int
        As for `Canceller`.

    Members
    -------
    adc : In(stream of Reading)
        CHANNELS readings for each sample while RUN is set. Its source must be able to wait.
    front_end : In(a port for each of FRONT_END)
        The registers that the core only reports.
    settings : Out(Settings)
        What the host has written.
    memory : Out(MemoryPort)
        Shared by the canceller and the memory test.
    from_host : In(stream of 8 bits)
        Command frames.
    to_host : Out(stream of 8 bits)
        Sample frames and control frames.
    room : In(ROOM_BITS)
        Free bytes behind `to_host`. A frame that does not fit is dropped whole.
    from_mcu : In(stream of 8 bits)
        Messages from the microcontroller.
    to_mcu : Out(stream of 8 bits)
        Commands and ECG messages for it.
    busy : Out(1)
        A sample or the memory test is in progress.
    correcting : Out(1)
        For an LED: pulses for each corrected frame.
    fault : Out(1)
        For an LED: a frame was dropped, or the memory test failed.
    """

    def __init__(
        self,
        *,
        channels: int,
        template_words: int = TEMPLATE_WORDS,
        delay_words: int = DELAY_WORDS,
    ) -> None:
        self._channels, self._words, self._delay_words = channels, template_words, delay_words
        super().__init__(
            {
                "adc": In(stream.Signature(Reading)),
                "front_end": In(register_ports(FRONT_END)),
                "settings": Out(Settings),
                "memory": Out(MemoryPort),
                "from_host": In(stream.Signature(8)),
                "to_host": Out(stream.Signature(8)),
                "room": In(ROOM_BITS),
                "from_mcu": In(stream.Signature(8)),
                "to_mcu": Out(stream.Signature(8)),
                "busy": Out(1),
                "correcting": Out(1),
                "fault": Out(1),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.deframer = deframer = Deframer(
            sync=frames.SYNC, body=Command, algorithm=HOST_CRC
        )
        m.submodules.registers = registers = RegisterFile()
        m.submodules.intake = intake = Intake()
        m.submodules.canceller = canceller = Canceller(
            channels=self._channels, template_words=self._words, delay_words=self._delay_words
        )
        m.submodules.memory_test = memory_test = MemoryTest()
        m.submodules.arbiter = arbiter = Arbiter(2)
        m.submodules.tap = tap = ResetInserter(registers.begin)(EcgTap())
        m.submodules.mcu = mcu = McuLink()
        m.submodules.control = control = Merge(ControlFrame, 3)
        m.submodules.framer = framer = Framer()

        users = intake.settings, canceller.settings, tap.settings, flipped(self.settings)
        connect(m, registers.settings, *users)
        for source, sink in (
            (flipped(self.adc), intake.i),
            (intake.o, canceller.i),
            (canceller.memory, arbiter.clients[0]),
            (memory_test.memory, arbiter.clients[1]),
            (arbiter.memory, flipped(self.memory)),
            (canceller.o, framer.samples),
            (canceller.flags, framer.flags),
            (flipped(self.from_host), deframer.i),
            (deframer.o, registers.commands),
            (registers.to_mcu, mcu.commands),
            (tap.o, mcu.ecg),
            (mcu.tx, flipped(self.to_mcu)),
            (flipped(self.from_mcu), mcu.rx),
            (intake.control, control.i[0]),
            (mcu.control, control.i[1]),
            (registers.control, control.i[2]),
            (control.o, framer.control),
            (framer.o, flipped(self.to_host)),
        ):
            connect(m, source, sink)

        # The index of the frame that is leaving; behind the intake's by a negative start offset.
        index, frame_done = Signal(frames.INDEX_BITS), taken(canceller.flags)
        with m.If(registers.begin):
            m.d.sync += index.eq(0)
        with m.Elif(frame_done):
            m.d.sync += index.eq(index + 1)

        m.d.comb += [
            intake.begin.eq(registers.begin),
            intake.allowed.eq(~registers.pause),
            intake.clear.eq(canceller.idle),
            intake.accepted.eq(canceller.accepted),
            canceller.changed.eq(registers.changed),
            canceller.relearn.eq(registers.relearn),
            canceller.begin.eq(registers.begin),
            registers.idle.eq(intake.idle & canceller.idle & ~memory_test.busy),
            memory_test.start.eq(registers.test_memory),
            memory_test.sweep.eq(registers.sweep_memory),
            memory_test.task.eq(registers.settings.memory_sweep),
            self.correcting.eq(frame_done & (canceller.flags.payload & Flag.CORRECTED).any()),
            self.fault.eq(framer.dropped | memory_test.faults.any()),
            self.busy.eq(~registers.idle),
            registers.index.eq(intake.index),
            registers.report.eq(frame_done & index[: exact_log2(STATUS_INTERVAL)].all()),
            tap.samples.payload.eq(canceller.o.payload),
            tap.samples.valid.eq(taken(canceller.o)),
            tap.flags.payload.eq(canceller.flags.payload),
            tap.flags.valid.eq(frame_done),
            tap.index.eq(index),
            mcu.index.eq(index),
            framer.index.eq(index),
            framer.channels.eq(registers.settings.channels),
            framer.room.eq(self.room),
        ]

        readings = registers.readings
        m.d.comb += [
            readings.channel_limit.eq(self._channels),
            readings.template_words.eq(self._words),
            readings.delay_words.eq(self._delay_words),
            readings.average_count.eq(canceller.average_count),
            readings.period.eq(canceller.period),
            readings.memory_faults.eq(memory_test.faults),
        ]
        for name in self.front_end.signature.members:
            m.d.comb += getattr(readings, name).eq(getattr(self.front_end, name))
        for counter, event in (
            (readings.dropped_frames, framer.dropped),
            (readings.host_errors, deframer.error),
            (readings.mcu_errors, mcu.error),
        ):
            with m.If(event):
                m.d.sync += counter.eq(counter + 1)
        return m
