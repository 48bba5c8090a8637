"""Between checksummed packets and single bytes."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import crc, data, stream, wiring
from amaranth.lib.wiring import In, Out

from quietbore_gateware.lib.streams import taken

HOST_CRC = crc.catalog.CRC32_ISO_HDLC
MCU_CRC = crc.catalog.CRC16_XMODEM


class Serializer(wiring.Component):
    """Sends chunks of 1 to `max_bytes` bytes, low byte first, and a CRC after one marked `last`.

    A byte a cycle, with a latency of one.

    Parameters
    ----------
    max_bytes : int
        The longest chunk.
    algorithm : crc.Algorithm
        The CRC, which covers every byte since the last one.

    Members
    -------
    i : In(stream of chunks)
        `length` bytes of `data`, and whether they are the packet's `last`. It waits until the chunk
        before is leaving.
    o : Out(stream of 8 bits)
        The packet's bytes.
    """

    def __init__(self, *, max_bytes: int, algorithm: crc.Algorithm) -> None:
        self._algorithm = algorithm
        chunk = data.StructLayout(
            {"data": 8 * max_bytes, "length": range(max_bytes + 1), "last": 1}
        )
        super().__init__({"i": In(stream.Signature(chunk)), "o": Out(stream.Signature(8))})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.crc_unit = crc_unit = self._algorithm(8).create()
        chunk, crc_bytes = Signal.like(self.i.payload), self._algorithm.crc_width // 8
        first_byte, sending_crc, crc_byte = Signal(init=1), Signal(), Signal(range(crc_bytes))

        m.d.comb += [
            self.o.valid.eq((chunk.length != 0) | sending_crc),
            self.o.payload.eq(
                Mux(sending_crc, crc_unit.crc.word_select(crc_byte, 8), chunk.data[:8])
            ),
            self.i.ready.eq(~self.o.valid | (self.o.ready & (chunk.length == 1) & ~chunk.last)),
            crc_unit.data.eq(chunk.data[:8]),
            crc_unit.valid.eq(taken(self.o) & ~sending_crc),
            crc_unit.start.eq(crc_unit.valid & first_byte),
        ]
        with m.If(taken(self.o) & sending_crc):
            m.d.sync += [
                crc_byte.eq(crc_byte + 1),
                sending_crc.eq(crc_byte != crc_bytes - 1),
                first_byte.eq(1),
            ]
        with m.Elif(taken(self.o)):
            m.d.sync += [
                chunk.data.eq(chunk.data[8:]),
                chunk.length.eq(chunk.length - 1),
                sending_crc.eq(chunk.last & (chunk.length == 1)),
                first_byte.eq(0),
            ]
        with m.If(taken(self.i)):
            m.d.sync += chunk.eq(self.i.payload)
        return m


class Deframer(wiring.Component):
    """Finds packets of `sync`, a body of fixed length and a CRC, in a stream of bytes.

    It tries every alignment, so the first whole packet after any damage is found. It takes a byte
    in two cycles. `i` then waits a cycle for each byte of a packet while the CRC is checked, and
    until a cycle after the body is taken.

    Parameters
    ----------
    sync : bytes
        What a packet starts with.
    body : data.Layout
        What follows, in whole bytes.
    algorithm : crc.Algorithm
        The CRC, which covers `sync` and the body.

    Members
    -------
    i : In(stream of 8 bits)
        The bytes received.
    o : Out(stream of body)
        The body of each good packet.
    error : Out(1)
        Pulses for each sync that a wrong CRC follows.
    """

    def __init__(self, *, sync: bytes, body: data.Layout, algorithm: crc.Algorithm) -> None:
        self._sync, self._algorithm = sync, algorithm
        super().__init__(
            {"i": In(stream.Signature(8)), "o": Out(stream.Signature(body)), "error": Out(1)}
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.crc_unit = crc_unit = self._algorithm(8).create()
        sync_bits, body_bits = 8 * len(self._sync), len(self.o.payload.as_value())
        window = Signal(sync_bits + body_bits + self._algorithm.crc_width)
        checked, length = (sync_bits + body_bits) // 8, len(window) // 8
        rotations = Signal(range(length))
        m.d.comb += [crc_unit.data.eq(window[:8]), self.o.payload.eq(window[sync_bits:])]

        with m.FSM():
            with m.State("take"):
                m.d.comb += self.i.ready.eq(1)
                with m.If(self.i.valid):
                    m.d.sync += [window.eq(Cat(window[8:], self.i.payload)), rotations.eq(0)]
                    m.next = "search"

            with m.State("search"):
                m.next = "take"
                with m.If(window[:sync_bits] == int.from_bytes(self._sync, "little")):
                    m.next = "rotate"

            with m.State("rotate"):
                m.d.comb += [
                    crc_unit.start.eq(rotations == 0),
                    crc_unit.valid.eq(rotations < checked),
                ]
                m.d.sync += [window.eq(window.rotate_right(8)), rotations.eq(rotations + 1)]
                with m.If(rotations == length - 1):
                    m.next = "compare"

            with m.State("compare"):
                with m.If(crc_unit.crc == window[8 * checked :]):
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
