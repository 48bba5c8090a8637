"""Noticing a disturbance, which passes, and a head movement, which lasts."""

from typing import Any

from amaranth import Const, Module, Mux, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from quietbore.protocol import arithmetic as fixed
from quietbore.protocol.registers import MAX_BASELINE_SHIFT
from quietbore_gateware.canceller.sequencer import Plan
from quietbore_gateware.canceller.watchdog import SUM_BITS
from quietbore_gateware.layouts import Misfit, Settings
from quietbore_gateware.lib.pipeline import Stages

Age = range(fixed.STEADY_AGE + 1)  # volumes since the template was new


class Usual(wiring.Component):
    """Follows the highest `level` of recent volumes, rising and falling a little in each.

    Pulse `update` when a volume's level has been still for a cycle. `limit` is the usual level
    and a share of it, `margin_shift`, and follows two cycles later.
    """

    def __init__(self, *, bits: int, margin_shift: int) -> None:
        self._margin_shift = margin_shift
        super().__init__(
            {"level": In(bits), "age": In(Age), "update": In(1), "limit": Out(bits + 1)}
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        usual, capped, floor = (Signal.like(self.level) for _ in range(3))
        ceiling = Signal.like(self.limit)
        too_high = (self.age == fixed.STEADY_AGE) & (self.level > ceiling)
        m.d.sync += [
            self.limit.eq(usual + usual.shift_right(self._margin_shift)),
            ceiling.eq(usual + (usual.shift_right(fixed.RISE_SHIFT) | 1)),
            floor.eq(usual - usual.shift_right(fixed.FALL_SHIFT)),
            capped.eq(Mux(too_high, ceiling, self.level)),
        ]
        with m.If(self.update):
            m.d.sync += usual.eq(Mux((self.age > 1) & (floor > capped), floor, capped))
        return m


class SteadinessMonitor(wiring.Component):
    """Compares each frame and each volume with what has been usual, over all channels.

    A frame that misses the template by far more than the worst of recent volumes raises `hold`
    for a while. Two volumes in a row whose corrected slopes total much the same, and well above
    the usual, raise `moved`. Heartbeats and gaps come round again, so they are part of the usual.

    It only listens, and cannot stall. Pulse `summed` when a frame's misfits are in and `slope`
    is ready. `plan` is read in that cycle and the next, and the outputs follow within five.
    """

    settings: In(Settings)
    plan: In(Plan)
    i: In(stream.Signature(Misfit, always_ready=True))
    slope: In(SUM_BITS)
    summed: In(1)
    hold: Out(1)
    moved: Out(1)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        plan, age = self.plan, Signal(Age)
        steady = age == fixed.STEADY_AGE

        misfit, stages = Signal(SUM_BITS + 1), Stages(m, self.i.valid, 1)
        term = stages.step(opens=self.i.payload.opens, size=abs(self.i.payload.error))
        with m.If(stages.valid):
            m.d.sync += misfit.eq(Mux(term.opens, 0, misfit) + term.size)

        m.submodules.peaks = peaks = Usual(bits=len(misfit), margin_shift=fixed.DISTURBED_SHIFT)
        m.submodules.totals = totals = Usual(bits=fixed.LEVEL_BITS, margin_shift=fixed.ROUGH_SHIFT)
        peak, total, closing = peaks.level, totals.level, self.summed & plan.opens
        for usual in peaks, totals:
            m.d.comb += [usual.age.eq(age), usual.update.eq(closing)]

        # Like the last volume's total if that was rough, and an empty range if not.
        lowest, highest = Signal.like(total), Signal.like(totals.limit)
        disturbed, rough, above, below = Signal(), Signal(), Signal(), Signal()
        countdown = Signal(MAX_BASELINE_SHIFT - fixed.HOLD_SHIFT + 1)
        m.d.sync += [
            disturbed.eq(plan.known & (misfit > peaks.limit)),
            rough.eq(steady & (total > totals.limit)),
            above.eq(total > lowest),
            below.eq(total < highest),
            self.moved.eq(rough & above & below),
            self.hold.eq(plan.known & (plan.count > 1) & (countdown != 0)),
        ]

        with m.FSM():
            with m.State("judge"), m.If(self.summed):
                with m.If(steady & disturbed):
                    time_constant = Const(1) << self.settings.baseline_shift
                    m.d.sync += countdown.eq(time_constant.shift_right(fixed.HOLD_SHIFT))
                with m.Elif(countdown != 0):
                    m.d.sync += countdown.eq(countdown - 1)
                with m.If(plan.opens):
                    tolerance = total.shift_right(fixed.ALIKE_SHIFT)
                    m.d.sync += [
                        lowest.eq(total - tolerance),
                        highest.eq(Mux(rough, total + tolerance, 0)),
                        age.eq(Mux(plan.known & ~self.moved, age + ~steady, 0)),
                        peak.eq(0),
                        total.eq(0),
                    ]
                m.next = "add"

            with m.State("add"):
                # A trigger off the beat shifts the artifact, so its volume only shows the usual.
                with m.If(plan.slipped & steady):
                    m.d.sync += age.eq(fixed.STEADY_AGE - 1)
                with m.If(plan.slipped | ~steady):
                    m.d.sync += countdown.eq(0)
                with m.If(plan.known & (misfit > peak)):
                    m.d.sync += peak.eq(misfit)
                with m.If(plan.known & ~total[-1]):
                    m.d.sync += total.eq(total + self.slope)
                m.next = "judge"
        return m
