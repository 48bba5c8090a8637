"""Between checksummed packets and single bytes."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import crc, data, stream, wiring
from amaranth.lib.wiring import In, Out

from quietbore_gateware.lib.streams import taken

HOST_CRC = crc.catalog.CRC32_ISO_HDLC
MCU_CRC = crc.catalog.CRC16_XMODEM


class Serializer(wiring.Component):
    """Sends chunks of 1 to `longest` bytes, low byte first, and a CRC after one marked `last`.

    A byte a cycle, with a latency of one.
    """

    def __init__(self, *, longest: int, algorithm: crc.Algorithm) -> None:
        self._algorithm = algorithm
        chunk = data.StructLayout({"data": 8 * longest, "length": range(longest + 1), "last": 1})
        super().__init__({"i": In(stream.Signature(chunk)), "o": Out(stream.Signature(8))})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.check = check = self._algorithm(8).create()
        chunk, crc_bytes = Signal.like(self.i.payload), self._algorithm.crc_width // 8
        opening, closing, sent = Signal(init=1), Signal(), Signal(range(crc_bytes))

        m.d.comb += [
            self.o.valid.eq((chunk.length != 0) | closing),
            self.o.payload.eq(Mux(closing, check.crc.word_select(sent, 8), chunk.data[:8])),
            self.i.ready.eq(~self.o.valid | (self.o.ready & (chunk.length == 1) & ~chunk.last)),
            check.data.eq(chunk.data[:8]),
            check.valid.eq(taken(self.o) & ~closing),
            check.start.eq(check.valid & opening),
        ]
        with m.If(taken(self.o) & closing):
            m.d.sync += [sent.eq(sent + 1), closing.eq(sent != crc_bytes - 1), opening.eq(1)]
        with m.Elif(taken(self.o)):
            m.d.sync += [
                chunk.data.eq(chunk.data[8:]),
                chunk.length.eq(chunk.length - 1),
                closing.eq(chunk.last & (chunk.length == 1)),
                opening.eq(0),
            ]
        with m.If(taken(self.i)):
            m.d.sync += chunk.eq(self.i.payload)
        return m


class Deframer(wiring.Component):
    """Finds packets of `sync`, a body of fixed length and a CRC, in a stream of bytes.

    It tries every alignment, so the first whole packet after any damage is found. `error` pulses
    for each sync that a wrong CRC follows. It takes a byte in two cycles, and rests for a cycle
    a byte to check a packet, and then until a cycle after the body is taken.
    """

    def __init__(self, *, sync: bytes, body: data.Layout, algorithm: crc.Algorithm) -> None:
        self._sync, self._algorithm = sync, algorithm
        super().__init__(
            {"i": In(stream.Signature(8)), "o": Out(stream.Signature(body)), "error": Out(1)}
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.check = check = self._algorithm(8).create()
        sync_bits, body_bits = 8 * len(self._sync), len(self.o.payload.as_value())
        window = Signal(sync_bits + body_bits + self._algorithm.crc_width)
        checked, length = (sync_bits + body_bits) // 8, len(window) // 8
        turn = Signal(range(length))
        m.d.comb += [check.data.eq(window[:8]), self.o.payload.eq(window[sync_bits:])]

        with m.FSM():
            with m.State("take"):
                m.d.comb += self.i.ready.eq(1)
                with m.If(self.i.valid):
                    m.d.sync += [window.eq(Cat(window[8:], self.i.payload)), turn.eq(0)]
                    m.next = "look"

            with m.State("look"):
                m.next = "take"
                with m.If(window[:sync_bits] == int.from_bytes(self._sync, "little")):
                    m.next = "rotate"

            with m.State("rotate"):
                m.d.comb += [check.start.eq(turn == 0), check.valid.eq(turn < checked)]
                m.d.sync += [window.eq(window.rotate_right(8)), turn.eq(turn + 1)]
                with m.If(turn == length - 1):
                    m.next = "judge"

            with m.State("judge"):
                with m.If(check.crc == window[8 * checked :]):
                    m.next = "offer"
                with m.Else():
                    m.d.comb += self.error.eq(1)
                    m.next = "take"

            with m.State("offer"):
                m.d.comb += self.o.valid.eq(1)
                with m.If(self.o.ready):
                    m.next = "clear"

            with m.State("clear"):
                m.d.sync += window.eq(0)
                m.next = "take"
        return m
