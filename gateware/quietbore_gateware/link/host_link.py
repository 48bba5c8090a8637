"""The way to and from the host: a buffer, and behind it the FT232H or a serial line."""

from typing import Any

from amaranth import Module, Mux, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out, connect, flipped

from quietbore.protocol.frames import SERIAL_BAUD
from quietbore_gateware.lib.streams import AsyncQueue, Queue, taken
from quietbore_gateware.link.framer import ROOM_BITS
from quietbore_gateware.link.ft245 import LINK_RATE, Ft245
from quietbore_gateware.link.uart import FRAME_BITS, Uart

COMMAND_BYTES = 256  # the serial line cannot wait while a command is carried out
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
    """Byte streams in `sync`, the FT232H's pins in `usb`, and a serial line.

    The host is on the link that last brought a byte.

    Parameters
    ----------
    buffer_bytes : int
        The size of the buffer towards the host, below 2 ** ROOM_BITS.
    usb_hz, sync_hz : float
        The frequencies of `usb` and `sync`.

    Members
    -------
    to_host : In(stream of 8 bits)
        Takes a byte a cycle while `room` lasts, and then waits: nothing is dropped here.
    from_host : Out(stream of 8 bits)
        Keeps moving while the host does not read. A stall loses bytes from the serial line.
    hold : In(1)
        Ignore the other link, so that nothing on it can disturb a recording.
    rate : Out(32)
        The most bytes a second that the link in use carries.
    room : Out(ROOM_BITS)
        Free bytes in the buffer.
    data_i, rxf_n, txe_n : In(pins)
        As in `Ft245`.
    data_o, data_oe, rd_n, wr_n : Out(pins)
        As in `Ft245`.
    rx : In(1)
        As in `Uart`.
    tx : Out(1)
        As in `Uart`.
    """

    def __init__(self, *, buffer_bytes: int, usb_hz: float, sync_hz: float = 60e6) -> None:
        if not 0 < buffer_bytes < 2**ROOM_BITS:
            raise ValueError(f"a buffer holds 1 to {2**ROOM_BITS - 1} bytes, not {buffer_bytes}")
        self._buffer, self._chip = Buffer(buffer_bytes), Ft245(clock_hz=usb_hz)
        self._serial = Uart(clock_hz=sync_hz, baud=SERIAL_BAUD)
        self._pins = {
            name: (part, member)
            for part in (self._chip, self._serial)
            for name, member in part.signature.members.items()
            if member.is_port
        }
        super().__init__(
            {
                "to_host": In(stream.Signature(8)),
                "from_host": Out(stream.Signature(8)),
                "room": Out(ROOM_BITS),
                "hold": In(1),
                "rate": Out(32),
                **{name: member for name, (_, member) in self._pins.items()},
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.buffer = buffer = self._buffer
        m.submodules.chip = chip = self._chip
        m.submodules.serial = serial = self._serial
        m.submodules.commands = commands = Queue(8, COMMAND_BYTES)
        m.submodules.outward = outward = AsyncQueue(8, CROSSING_DEPTH, "sync", "usb")
        m.submodules.inward = inward = AsyncQueue(8, CROSSING_DEPTH, "usb", "sync")
        connect(m, flipped(self.to_host), buffer.i)
        connect(m, outward.o, chip.i)
        connect(m, chip.o, inward.i)
        connect(m, commands.o, flipped(self.from_host))

        on_serial = Signal()
        for is_serial, source, sink in (0, inward.o, outward.i), (1, serial.o, serial.i):
            with m.If(on_serial == is_serial):
                connect(m, buffer.o, sink)
                connect(m, source, commands.i)
            with m.Elif(self.hold):
                m.d.comb += source.ready.eq(1)
            with m.Elif(source.valid):
                m.d.sync += on_serial.eq(is_serial)

        m.d.comb += [
            self.room.eq(buffer.room),
            self.rate.eq(Mux(on_serial, SERIAL_BAUD // FRAME_BITS, LINK_RATE)),
        ]
        for name, (part, member) in self._pins.items():
            outer, inner = getattr(self, name), getattr(part, name)
            m.d.comb += outer.eq(inner) if member.flow == Out else inner.eq(outer)
        return m
