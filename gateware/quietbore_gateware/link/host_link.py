"""The way to and from the host: a buffer, two clock crossings and the FT232H."""

from typing import Any

from amaranth import Module, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out, connect, flipped

from quietbore_gateware.lib.streams import AsyncQueue, Queue, taken
from quietbore_gateware.link.framer import ROOM_BITS
from quietbore_gateware.link.ft245 import Ft245

CROSSING_DEPTH = 8  # bytes in each FIFO between the clock domains


class Buffer(wiring.Component):
    """`size` bytes of block RAM, which fill at a byte a cycle and drain at half that.

    Parameters
    ----------
    size : int
        Bytes.

    Members
    -------
    i : In(stream of 8 bits)
        Stalls only while `room` is 0.
    o : Out(stream of 8 bits)
        The oldest byte.
    room : Out(ROOM_BITS)
        Bytes that `i` is sure to take without a stall, in every cycle.
    """

    def __init__(self, size: int) -> None:
        self._size = size
        port = stream.Signature(8)
        super().__init__({"i": In(port), "o": Out(port), "room": Out(ROOM_BITS, init=size)})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        # One entry of the queue is its read port's register.
        m.submodules.queue = queue = Queue(8, self._size + 1)
        m.d.comb += [
            self.i.ready.eq(self.room != 0),
            queue.i.valid.eq(taken(self.i)),
            queue.i.payload.eq(self.i.payload),
        ]

        # Dozens of RAM blocks share this output, so only registers drive and follow it.
        m.d.comb += queue.o.ready.eq(~self.o.valid)
        with m.If(~self.o.valid):
            m.d.sync += [self.o.valid.eq(queue.o.valid), self.o.payload.eq(queue.o.payload)]
        with m.Elif(self.o.ready):
            m.d.sync += self.o.valid.eq(0)

        freed = Signal()
        m.d.sync += freed.eq(taken(queue.o))
        with m.If(taken(self.i) & ~freed):
            m.d.sync += self.room.eq(self.room - 1)
        with m.Elif(~taken(self.i) & freed):
            m.d.sync += self.room.eq(self.room + 1)
        return m


class HostLink(wiring.Component):
    """Byte streams in `sync`, and the FT232H's pins in `usb`.

    Parameters
    ----------
    buffer_bytes : int
        The size of the buffer towards the host, below 2 ** ROOM_BITS.
    usb_hz : float
        The frequency of `usb`.

    Members
    -------
    to_host : In(stream of 8 bits)
        Takes a byte a cycle while `room` lasts, and then waits: nothing is dropped here.
    from_host : Out(stream of 8 bits)
        May stall for any time, and keeps moving while the host does not read.
    room : Out(ROOM_BITS)
        Free bytes in the buffer.
    data_i, rxf_n, txe_n : In(pins)
        As in `Ft245`.
    data_o, data_oe, rd_n, wr_n : Out(pins)
        As in `Ft245`.
    """

    def __init__(self, *, buffer_bytes: int, usb_hz: float) -> None:
        if not 0 < buffer_bytes < 2**ROOM_BITS:
            raise ValueError(f"a buffer holds 1 to {2**ROOM_BITS - 1} bytes, not {buffer_bytes}")
        self._buffer, self._chip = Buffer(buffer_bytes), Ft245(clock_hz=usb_hz)
        members = self._chip.signature.members
        self._pins = {name: member for name, member in members.items() if member.is_port}
        super().__init__(
            {
                "to_host": In(stream.Signature(8)),
                "from_host": Out(stream.Signature(8)),
                "room": Out(ROOM_BITS),
                **self._pins,
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.buffer = buffer = self._buffer
        m.submodules.chip = chip = self._chip
        m.submodules.outward = outward = AsyncQueue(8, CROSSING_DEPTH, "sync", "usb")
        m.submodules.inward = inward = AsyncQueue(8, CROSSING_DEPTH, "usb", "sync")
        connect(m, flipped(self.to_host), buffer.i)
        connect(m, buffer.o, outward.i)
        connect(m, outward.o, chip.i)
        connect(m, chip.o, inward.i)
        connect(m, inward.o, flipped(self.from_host))
        m.d.comb += self.room.eq(buffer.room)
        for name, member in self._pins.items():
            outer, inner = getattr(self, name), getattr(chip, name)
            m.d.comb += outer.eq(inner) if member.flow == Out else inner.eq(outer)
        return m
