"""Stimulus and response codes, from eight lines that skew and bounce."""

from typing import Any

from amaranth import Module, Mux, Signal
from amaranth.lib import cdc, wiring
from amaranth.lib.wiring import In, Out


class CodeInput(wiring.Component):
    """Debounces eight lines, and offers each new code once, until it is taken.

    A code that raises a line counts once it has stood for `settle` cycles, and one that only drops
    lines after `release`. So a press is stamped at once, and its bounces are not presses. A code
    that finds the last one still on offer waits.

    Parameters
    ----------
    settle : int
        Cycles for which a code that raises a line must stand.
    release : int
        Cycles for which a code that only drops lines must stand.

    Members
    -------
    lines : In(8)
        The code lines, asynchronous.
    take : In(1)
        Pulse to clear `code`.
    code : Out(8)
        The code on offer, or 0 for none.
    """

    lines: In(8)
    take: In(1)
    code: Out(8)

    def __init__(self, *, settle: int, release: int) -> None:
        self._settle, self._release = settle, release
        super().__init__()

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        lines, steady, accepted = Signal(8), Signal(8), Signal(8)
        wait = Signal(range(max(self._settle, self._release) + 1))
        m.submodules.crossing = cdc.FFSynchronizer(self.lines, lines)

        with m.If(self.take):
            m.d.sync += self.code.eq(0)
        with m.If(lines != steady):
            raised = (lines & ~accepted).any()
            m.d.sync += [steady.eq(lines), wait.eq(Mux(raised, self._settle, self._release))]
        with m.Elif(wait != 0):
            m.d.sync += wait.eq(wait - 1)
        with m.Elif(steady == 0):
            m.d.sync += accepted.eq(0)
        with m.Elif((steady != accepted) & (self.take | (self.code == 0))):
            m.d.sync += [accepted.eq(steady), self.code.eq(steady)]
        return m
