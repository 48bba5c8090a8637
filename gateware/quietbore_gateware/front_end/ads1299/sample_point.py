"""Finding when DOUT is valid, whatever the isolators and cables add to its delay."""

from typing import Any

from amaranth import Cat, Module, Signal
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from quietbore.protocol.registers import MAX_SAMPLE_POINT

POINTS = MAX_SAMPLE_POINT + 1  # point 0 is never good: as a setting, it asks for the search
# Cycles that the output's and the input's I/O cells and one register against metastability add,
# less the one in which a register takes its input.
PIN_CYCLES = 2


def delayed(m: Module, pulse: Any) -> Signal:
    """Bit n is a pulse that went with a rise of SCLK, n cycles later."""
    history = Signal(POINTS + PIN_CYCLES)
    m.d.sync += history.eq(Cat(pulse, history))
    return history


class SamplePointSearch(wiring.Component):
    """Tries every sample point on every lane at once, against bits whose value is known.

    Point n takes DOUT into its I/O cell n cycles after SCLK rose in its own. A lane that is right
    at no point is taken to be empty. One that shares no point with the lanes before it is left
    out of the choice, so that those still work, and `window` is then 0.

    Parameters
    ----------
    lanes : int
        The daisy chains.

    Members
    -------
    dout : In(lanes)
        Each lane's DOUT, one register after its I/O cell.
    calls_one, calls_zero : In(1)
        Pulse in the cycle before SCLK rises for a bit of that value.
    restart : In(1)
        Forgets the bits seen so far.
    choosing : In(1)
        While it is high, `point` and `window` follow the bits within 50 cycles.
    point : Out(range(POINTS))
        The middle of the longest run of good points, or the earlier of two. It stays if none is.
    window : Out(POINTS)
        A bit for each point that was right on every lane.
    new_lane : Out(1)
        A lane answers that did not before the last `restart`.
    """

    def __init__(self, *, lanes: int) -> None:
        self._lanes = lanes
        super().__init__(
            {
                "dout": In(lanes),
                "calls_one": In(1),
                "calls_zero": In(1),
                "restart": In(1),
                "choosing": In(1),
                "point": Out(range(POINTS), init=2),
                "window": Out(POINTS),
                "new_lane": Out(1),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        one_due, zero_due = (
            delayed(m, calls)[PIN_CYCLES:] for calls in (self.calls_one, self.calls_zero)
        )
        good = Signal(data.ArrayLayout(POINTS, self._lanes))
        answers, answered = Signal(self._lanes), Signal(self._lanes)
        for lane, level in enumerate(self.dout):
            wrong = one_due & ~level.replicate(POINTS) | zero_due & level.replicate(POINTS)
            m.d.sync += [good[lane].eq(good[lane] & ~wrong), answers[lane].eq(good[lane].any())]
            with m.If(self.restart):
                m.d.sync += good[lane].eq(~1)
        with m.If(self.restart):
            m.d.sync += answered.eq(answers)
        m.d.sync += self.new_lane.eq((answers & ~answered).any())
        self._choose(m, good)
        return m

    def _choose(self, m: Module, good: Any) -> None:
        lane, own = Signal(range(self._lanes)), Signal(POINTS)
        shared, core, inner = Signal(POINTS), Signal(POINTS), Signal(POINTS)
        any_lane, apart = Signal(), Signal()
        with m.FSM():
            with m.State("begin"):
                m.d.sync += [lane.eq(0), shared.eq(-1), any_lane.eq(0), apart.eq(0)]
                m.next = "fetch"

            with m.State("fetch"):
                m.d.sync += own.eq(good[lane])
                m.next = "compare"

            with m.State("compare"):
                overlaps = Signal()
                m.d.sync += overlaps.eq((own & shared).any())
                m.next = "merge"

            with m.State("merge"):
                with m.If(overlaps):
                    m.d.sync += [shared.eq(shared & own), any_lane.eq(1)]
                with m.Elif(own.any()):
                    m.d.sync += apart.eq(1)
                m.d.sync += lane.eq(lane + 1)
                m.next = "fetch"
                with m.If(lane == self._lanes - 1):
                    m.next = "measure"

            with m.State("measure"):
                m.d.sync += inner.eq(shared)
                m.next = "narrow"

            # Runs lose a point at each end, until the longest is about to vanish.
            with m.State("narrow"):
                m.d.sync += [core.eq(inner), inner.eq(inner & inner << 1 & inner >> 1)]
                with m.If(~(inner & inner << 1 & inner >> 1).any()):
                    m.next = "publish"

            with m.State("publish"):
                with m.If(self.choosing):
                    m.d.sync += self.window.eq(shared & (any_lane & ~apart).replicate(POINTS))
                    for point in reversed(range(POINTS)):
                        with m.If(any_lane & core[point]):
                            m.d.sync += self.point.eq(point)
                m.next = "begin"
