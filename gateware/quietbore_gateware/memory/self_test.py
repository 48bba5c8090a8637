"""Checks of the memory's wiring and of its cells."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from quietbore.protocol.registers import SWEEP_BLOCKS
from quietbore_gateware.lib.streams import taken
from quietbore_gateware.memory.port import ADDRESS_BITS, WORD_BITS, MemoryPort

BLOCK_BITS = 8
Sweep = data.StructLayout({"check": 1, "inverse": 1, "part": range(SWEEP_BLOCKS)})


class MemoryTest(wiring.Component):
    """On `start`, writes a pattern and reads it back, and then its inverse.

    It visits a block at address 0 and one at each power of two, with a different word at each
    address. So it finds a stuck, open or shorted address or data line, but not a single bad cell.
    It takes some 16,000 accesses.

    On `sweep`, it does one of those four passes over every word of one of SWEEP_BLOCKS parts of
    the memory. The host orders the passes, and so can wait between writing and reading.

    Members
    -------
    start : In(1)
        Pulse to run the test. It is ignored while `busy`.
    sweep : In(1)
        Pulse to run the pass that `task` names.
    task : In(Sweep)
        As in MEMORY_SWEEP.
    busy : Out(1)
        High from the cycle after either pulse until the last word is checked.
    faults : Out(32)
        The data bits that read wrong in the last test.
    memory : Out(MemoryPort)
        The memory under test, whose contents are overwritten.
    """

    start: In(1)
    sweep: In(1)
    task: In(Sweep)
    busy: Out(1)
    faults: Out(WORD_BITS)
    memory: Out(MemoryPort)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        request, response = self.memory.request, self.memory.response
        inverted, sweeping = Signal(), Signal()

        def address_sequence(step: Any) -> tuple[Any, Any, Any]:
            """An address, its word, and whether it is the last. It comes round to 0 again."""
            offset, block = Signal(BLOCK_BITS), Signal(ADDRESS_BITS - BLOCK_BITS)
            within = block[: -len(self.task.part)]
            with m.If(step):
                m.d.sync += offset.eq(offset + 1)
                with m.If(offset.all()):
                    next_power = Mux(block.any(), block << 1, 1)
                    m.d.sync += block.eq(Mux(sweeping, (within + 1)[: len(within)], next_power))
            part = Mux(sweeping, self.task.part, block[len(within) :])
            address = Cat(offset, within, part)
            word = Cat(address, ~address)[:WORD_BITS] ^ inverted.replicate(WORD_BITS)
            return address, word, step & offset.all() & Mux(sweeping, within.all(), block[-1])

        address, word, all_sent = address_sequence(taken(request))
        _, expected, all_checked = address_sequence(response.valid)
        m.d.comb += [request.payload.address.eq(address), request.payload.data.eq(word)]
        with m.If(response.valid):
            m.d.sync += self.faults.eq(self.faults | response.payload ^ expected)

        with m.FSM() as progress:
            with m.State("idle"), m.If(self.start | self.sweep):
                m.d.sync += [self.faults.eq(0), sweeping.eq(self.sweep)]
                m.d.sync += inverted.eq(self.sweep & self.task.inverse)
                m.next = "write"
                with m.If(self.sweep & self.task.check):
                    m.next = "read"

            with m.State("write"):
                m.d.comb += [request.valid.eq(1), request.payload.write.eq(1)]
                with m.If(all_sent & sweeping):
                    m.next = "idle"
                with m.Elif(all_sent):
                    m.next = "read"

            with m.State("read"):
                m.d.comb += request.valid.eq(1)
                with m.If(all_sent):
                    m.next = "check"

            with m.State("check"), m.If(all_checked):
                m.d.sync += inverted.eq(1)
                m.next = "write"
                with m.If(inverted | sweeping):
                    m.next = "idle"
        m.d.comb += self.busy.eq(~progress.ongoing("idle"))
        return m
