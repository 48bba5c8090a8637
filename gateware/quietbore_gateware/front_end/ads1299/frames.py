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
TICKETS = 512  # frames whose marks can wait

Ticket = data.StructLayout({"marks": Marks, "has_readings": 1})


class Frames(wiring.Component):
    """Gives a frame for each `began` and `done` in a run, in channel order, a reading a cycle.

    A frame with no readings, or no slot for them, is given as zeros with `fault` set. One with
    no room even for its marks is counted, and given later without them. When the run ends, a
    frame of which a reading has been taken is completed, and the rest are withdrawn.
    """

    settings: In(Settings)
    words: In(Words)
    began: In(1)
    done: In(1)
    was_read: In(1)
    marks: In(Marks)  # taken at `done`
    postpone: In(1)  # holds back the first frame of a run
    o: Out(stream.Signature(Reading))
    overrun: Out(1)

    def __init__(self, *, chips: int) -> None:
        self._channel_bits = ceil_log2(chips * chip.CHANNELS)
        super().__init__()

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        run, ending, midway, flush = self.settings.run, Signal(), Signal(), Signal()
        m.d.sync += ending.eq((ending | ~run) & midway)
        m.d.comb += flush.eq((ending | ~run) & ~midway)

        m.submodules.tickets = tickets = ResetInserter(flush)(Queue(Ticket, TICKETS))
        m.submodules.store = store = memory.Memory(
            shape=chip.WORD_BITS, depth=SLOTS << self._channel_bits, init=[]
        )
        write, read = store.write_port(), store.read_port()
        filled, emptied = Signal(exact_log2(SLOTS) + 1), Signal(exact_log2(SLOTS) + 1)

        # Frames come in.
        wanted, has_slot, owed = Signal(), Signal(), Signal(INDEX_BITS)
        word, ticket = self.words.payload, tickets.i.payload
        with m.If(self.began):
            m.d.sync += [wanted.eq(wanted | ~self.postpone), has_slot.eq(filled ^ emptied != SLOTS)]
        m.d.comb += [
            write.addr.eq(Cat(Cat(word.channel, word.chip)[: self._channel_bits], filled)),
            write.data.eq(word.value),
            write.en.eq(self.words.valid & ~word.is_status & has_slot),
        ]
        with m.If(self.done & wanted):
            with m.If(tickets.i.ready & (owed == 0)):
                m.d.comb += [
                    tickets.i.valid.eq(1),
                    ticket.marks.eq(self.marks),
                    ticket.has_readings.eq(self.was_read & has_slot),
                    self.overrun.eq(~has_slot),
                ]
            with m.Else():
                m.d.comb += self.overrun.eq(1)
                m.d.sync += owed.eq(owed + 1)
        with m.Elif(tickets.i.ready & owed.any()):
            m.d.comb += tickets.i.valid.eq(1)
            m.d.sync += owed.eq(owed - 1)
        with m.If(tickets.i.valid & ticket.has_readings):
            m.d.sync += filled.eq(filled + 1)

        # Readings go out.
        channel, leaving = Signal.like(self.settings.channels, init=0), Signal(Ticket)
        offered, last = Signal(), Signal()
        at_last = channel + 1 == self.settings.channels
        m.d.comb += [
            read.addr.eq(Cat(channel[: self._channel_bits], emptied)),
            read.en.eq(~offered | self.o.ready),
            tickets.o.ready.eq(read.en & at_last),
            self.o.valid.eq(offered & ~flush),
            self.o.payload.raw.eq(Mux(leaving.has_readings, read.data, 0)),
            self.o.payload.marks.eq(leaving.marks),
            self.o.payload.marks.fault.eq(leaving.marks.fault | ~leaving.has_readings),
        ]
        with m.If(read.en):
            m.d.sync += offered.eq(tickets.o.valid)
            with m.If(tickets.o.valid):
                m.d.sync += [
                    leaving.eq(tickets.o.payload),
                    last.eq(at_last),
                    channel.eq(Mux(at_last, 0, channel + 1)),
                ]
        with m.If(taken(tickets.o) & tickets.o.payload.has_readings):
            m.d.sync += emptied.eq(emptied + 1)
        with m.If(taken(self.o)):
            m.d.sync += midway.eq(~last)

        with m.If(flush):
            m.d.sync += [each.eq(0) for each in (wanted, owed, filled, emptied, channel, offered)]
        return m
