"""Frames, from their capture until the core takes them."""

from typing import Any

from amaranth import Cat, Module, Mux, ResetInserter, Signal
from amaranth.lib import data, memory, stream, wiring
from amaranth.lib.wiring import In, Out
from amaranth.utils import ceil_log2, exact_log2

from quietbore.protocol.frames import INDEX_BITS
from quietbore_gateware.front_end.ads1299 import chip
from quietbore_gateware.front_end.ads1299.capture import Words
from quietbore_gateware.intake import Marks, Reading
from quietbore_gateware.layouts import Settings
from quietbore_gateware.lib.streams import Queue, taken

SLOTS = 4  # frames whose readings can wait
DESCRIPTORS = 512  # frames whose marks can wait

# What is queued for each frame. Its readings, if it has any, wait in a slot.
Descriptor = data.StructLayout({"marks": Marks, "has_readings": 1})


class FrameBuffer(wiring.Component):
    """Gives a frame for each `began` and `done` in a run, in channel order, a reading a cycle.

    A frame with no readings, or no slot for them, is given as zeros with `fault` set. One with
    no room even for its marks is counted, and given later without them. When the run ends, a
    frame of which a reading has been taken is completed, and the rest are withdrawn.

    Parameters
    ----------
    chips : int
        The chips in all lanes.

    Members
    -------
    settings : In(Settings)
        Reads RUN and CHANNELS.
    words : In(Words)
        The captured words, in any order.
    began, done, was_read : In(1)
        As `Capture` gives them.
    marks : In(Marks)
        The frame's events, read at `done`.
    postpone : In(1)
        Holds back the first frame of a run.
    o : Out(stream of Reading)
        While it stalls, SLOTS frames keep their readings, and DESCRIPTORS their marks.
    overrun : Out(1)
        Pulses for each frame whose readings found no room.
    """

    settings: In(Settings)
    words: In(Words)
    began: In(1)
    done: In(1)
    was_read: In(1)
    marks: In(Marks)
    postpone: In(1)
    o: Out(stream.Signature(Reading))
    overrun: Out(1)

    def __init__(self, *, chips: int) -> None:
        self._channel_bits = ceil_log2(chips * chip.CHANNELS)
        super().__init__()

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        run, ending, mid_frame, flush = self.settings.run, Signal(), Signal(), Signal()
        m.d.sync += ending.eq((ending | ~run) & mid_frame)
        m.d.comb += flush.eq((ending | ~run) & ~mid_frame)

        m.submodules.descriptors = descriptors = ResetInserter(flush)(
            Queue(Descriptor, DESCRIPTORS)
        )
        m.submodules.store = store = memory.Memory(
            shape=chip.WORD_BITS, depth=SLOTS << self._channel_bits, init=[]
        )
        write, read = store.write_port(), store.read_port()
        write_slot, read_slot = Signal(exact_log2(SLOTS) + 1), Signal(exact_log2(SLOTS) + 1)

        # Frames come in.
        wanted, has_slot, backlog = Signal(), Signal(), Signal(INDEX_BITS)
        word, descriptor = self.words.payload, descriptors.i.payload
        with m.If(self.began):
            m.d.sync += [
                wanted.eq(wanted | ~self.postpone),
                has_slot.eq(write_slot ^ read_slot != SLOTS),
            ]
        m.d.comb += [
            write.addr.eq(Cat(Cat(word.channel, word.chip)[: self._channel_bits], write_slot)),
            write.data.eq(word.value),
            write.en.eq(self.words.valid & ~word.is_status & has_slot),
        ]
        with m.If(self.done & wanted):
            with m.If(descriptors.i.ready & (backlog == 0)):
                m.d.comb += [
                    descriptors.i.valid.eq(1),
                    descriptor.marks.eq(self.marks),
                    descriptor.has_readings.eq(self.was_read & has_slot),
                    self.overrun.eq(~has_slot),
                ]
            with m.Else():
                m.d.comb += self.overrun.eq(1)
                m.d.sync += backlog.eq(backlog + 1)
        with m.Elif(descriptors.i.ready & backlog.any()):
            m.d.comb += descriptors.i.valid.eq(1)
            m.d.sync += backlog.eq(backlog - 1)
        with m.If(descriptors.i.valid & descriptor.has_readings):
            m.d.sync += write_slot.eq(write_slot + 1)

        # Readings go out.
        channel, leaving = Signal.like(self.settings.channels, init=0), Signal(Descriptor)
        offered, last = Signal(), Signal()
        at_last = channel + 1 == self.settings.channels
        m.d.comb += [
            read.addr.eq(Cat(channel[: self._channel_bits], read_slot)),
            read.en.eq(~offered | self.o.ready),
            descriptors.o.ready.eq(read.en & at_last),
            self.o.valid.eq(offered & ~flush),
            self.o.payload.raw.eq(Mux(leaving.has_readings, read.data, 0)),
            self.o.payload.marks.eq(leaving.marks),
            self.o.payload.marks.fault.eq(leaving.marks.fault | ~leaving.has_readings),
        ]
        with m.If(read.en):
            m.d.sync += offered.eq(descriptors.o.valid)
            with m.If(descriptors.o.valid):
                m.d.sync += [
                    leaving.eq(descriptors.o.payload),
                    last.eq(at_last),
                    channel.eq(Mux(at_last, 0, channel + 1)),
                ]
        with m.If(taken(descriptors.o) & descriptors.o.payload.has_readings):
            m.d.sync += read_slot.eq(read_slot + 1)
        with m.If(taken(self.o)):
            m.d.sync += mid_frame.eq(~last)

        with m.If(flush):
            m.d.sync += [
                each.eq(0) for each in (wanted, backlog, write_slot, read_slot, channel, offered)
            ]
        return m
