"""A check of the memory's wiring."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from quietbore_gateware.lib.streams import taken
from quietbore_gateware.memory.port import ADDRESS_BITS, WORD_BITS, MemoryPort

BLOCK_BITS = 8


class MemoryTest(wiring.Component):
    """On `start`, writes a pattern and reads it back, and then its inverse.

    It visits a block at address 0 and one at each power of two, with a different word at each
    address. So it finds a stuck, open or shorted address or data line, but not a single bad cell.
    It takes some 16,000 accesses.

    Members
    -------
    start : In(1)
        Pulse to run the test. It is ignored while `busy`.
    busy : Out(1)
        High from the cycle after `start` until the last word is checked.
    faults : Out(32)
        The data bits that read wrong in the last test.
    memory : Out(MemoryPort)
        The memory under test, whose contents are overwritten.
    """

    start: In(1)
    busy: Out(1)
    faults: Out(WORD_BITS)
    memory: Out(MemoryPort)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        request, response = self.memory.request, self.memory.response
        inverted = Signal()

        def address_sequence(step: Any) -> tuple[Any, Any, Any]:
            """An address, its word, and whether it is the last. It comes round to 0 again."""
            offset, block = Signal(BLOCK_BITS), Signal(ADDRESS_BITS - BLOCK_BITS)
            with m.If(step):
                m.d.sync += offset.eq(offset + 1)
                with m.If(offset.all()):
                    m.d.sync += block.eq(Mux(block.any(), block << 1, 1))
            address = Cat(offset, block)
            word = Cat(address, ~address)[:WORD_BITS] ^ inverted.replicate(WORD_BITS)
            return address, word, step & offset.all() & block[-1]

        address, word, all_sent = address_sequence(taken(request))
        _, expected, all_checked = address_sequence(response.valid)
        m.d.comb += [request.payload.address.eq(address), request.payload.data.eq(word)]
        with m.If(response.valid):
            m.d.sync += self.faults.eq(self.faults | response.payload ^ expected)

        with m.FSM() as progress:
            with m.State("idle"), m.If(self.start):
                m.d.sync += self.faults.eq(0)
                m.next = "write"

            with m.State("write"):
                m.d.comb += [request.valid.eq(1), request.payload.write.eq(1)]
                with m.If(all_sent):
                    m.next = "read"

            with m.State("read"):
                m.d.comb += request.valid.eq(1)
                with m.If(all_sent):
                    m.next = "check"

            with m.State("check"), m.If(all_checked):
                m.d.sync += inverted.eq(~inverted)
                m.next = "write"
                with m.If(inverted):
                    m.next = "idle"
        m.d.comb += self.busy.eq(~progress.ongoing("idle"))
        return m
