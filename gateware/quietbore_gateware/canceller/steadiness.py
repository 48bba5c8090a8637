"""Detecting a transient, which passes, and a head movement, which lasts."""

from typing import Any

from amaranth import Const, Module, Mux, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from quietbore.protocol import arithmetic as fixed
from quietbore.protocol.registers import MAX_BASELINE_SHIFT
from quietbore_gateware.canceller.divergence import SUM_BITS
from quietbore_gateware.canceller.sequencer import Plan
from quietbore_gateware.layouts import Residual, Settings
from quietbore_gateware.lib.pipeline import Pipeline

VolumeCount = range(fixed.STEADY_AGE + 1)  # volumes since the template was new


class PeakTracker(wiring.Component):
    """Tracks the highest `level` of recent volumes, with a limited rise and fall in each.

    Parameters
    ----------
    width : int
        Bits in `level`.
    margin_shift : int
        `limit` exceeds the tracked level by 2 ** -margin_shift of it.

    Members
    -------
    level : In(width)
        This volume's figure.
    volumes : In(VolumeCount)
        Volumes since the template was new. Up to 1, the tracked level is simply `level`; then its
        fall is limited, and from STEADY_AGE its rise too.
    update : In(1)
        Pulse at a volume's end, when `level` has been still for a cycle.
    limit : Out(width + 1)
        The tracked level plus the margin, two cycles after `update`.
    """

    def __init__(self, *, width: int, margin_shift: int) -> None:
        self._margin_shift = margin_shift
        super().__init__(
            {
                "level": In(width),
                "volumes": In(VolumeCount),
                "update": In(1),
                "limit": Out(width + 1),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        tracked, capped, floor = (Signal.like(self.level) for _ in range(3))
        ceiling = Signal.like(self.limit)
        too_high = (self.volumes == fixed.STEADY_AGE) & (self.level > ceiling)
        m.d.sync += [
            self.limit.eq(tracked + tracked.shift_right(self._margin_shift)),
            ceiling.eq(tracked + (tracked.shift_right(fixed.RISE_SHIFT) | 1)),
            floor.eq(tracked - tracked.shift_right(fixed.FALL_SHIFT)),
            capped.eq(Mux(too_high, ceiling, self.level)),
        ]
        with m.If(self.update):
            m.d.sync += tracked.eq(Mux((self.volumes > 1) & (floor > capped), floor, capped))
        return m


class SteadinessMonitor(wiring.Component):
    """Compares each frame and each volume with recent volumes, over all channels.

    A frame whose residual far exceeds the peak of recent volumes raises `hold` for a while. Two
    volumes in a row whose corrected slopes total much the same, and well above recent totals, raise
    `moved`. Heartbeats and gaps recur, so the tracked levels include them.

    It only listens, and cannot stall. The outputs follow `summed` within five cycles.

    Members
    -------
    settings : In(Settings)
        Reads BASELINE_SHIFT, which sets the length of a hold.
    plan : In(Plan)
        Read with `summed` and in the next cycle.
    i : In(stream of Residual)
        Each sample less the template.
    slope : In(SUM_BITS)
        The frame's corrected slope, summed over channels.
    summed : In(1)
        Pulse when a frame's residuals are in and `slope` is ready.
    hold : Out(1)
        A transient is passing: do not update the template.
    moved : Out(1)
        The artifact has changed for good: start the average again.
    """

    settings: In(Settings)
    plan: In(Plan)
    i: In(stream.Signature(Residual, always_ready=True))
    slope: In(SUM_BITS)
    summed: In(1)
    hold: Out(1)
    moved: Out(1)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        plan, volumes = self.plan, Signal(VolumeCount)
        steady = volumes == fixed.STEADY_AGE

        residual, pipeline = Signal(SUM_BITS + 1), Pipeline(m, self.i.valid, 1)
        term = pipeline.step(
            first_channel=self.i.payload.first_channel, magnitude=abs(self.i.payload.error)
        )
        with m.If(pipeline.valid):
            m.d.sync += residual.eq(Mux(term.first_channel, 0, residual) + term.magnitude)

        m.submodules.peaks = peaks = PeakTracker(
            width=len(residual), margin_shift=fixed.DISTURBED_SHIFT
        )
        m.submodules.totals = totals = PeakTracker(
            width=fixed.LEVEL_BITS, margin_shift=fixed.ROUGH_SHIFT
        )
        peak, total, volume_ends = peaks.level, totals.level, self.summed & plan.new_volume
        for tracker in peaks, totals:
            m.d.comb += [tracker.volumes.eq(volumes), tracker.update.eq(volume_ends)]

        # If the previous volume's total slope passed the limit, (lowest, highest) is that total
        # plus or minus the tolerance. Otherwise highest is 0, so that `moved` cannot fire.
        lowest, highest = Signal.like(total), Signal.like(totals.limit)
        disturbed, over_limit, above, below = Signal(), Signal(), Signal(), Signal()
        countdown = Signal(MAX_BASELINE_SHIFT - fixed.HOLD_SHIFT + 1)
        m.d.sync += [
            disturbed.eq(plan.has_template & (residual > peaks.limit)),
            over_limit.eq(steady & (total > totals.limit)),
            above.eq(total > lowest),
            below.eq(total < highest),
            self.moved.eq(over_limit & above & below),
            self.hold.eq(plan.has_template & (plan.count > 1) & (countdown != 0)),
        ]

        with m.FSM():
            with m.State("compare"), m.If(self.summed):
                with m.If(steady & disturbed):
                    time_constant = Const(1) << self.settings.baseline_shift
                    m.d.sync += countdown.eq(time_constant.shift_right(fixed.HOLD_SHIFT))
                with m.Elif(countdown != 0):
                    m.d.sync += countdown.eq(countdown - 1)
                with m.If(plan.new_volume):
                    tolerance = total.shift_right(fixed.ALIKE_SHIFT)
                    m.d.sync += [
                        lowest.eq(total - tolerance),
                        highest.eq(Mux(over_limit, total + tolerance, 0)),
                        volumes.eq(Mux(plan.has_template & ~self.moved, volumes + ~steady, 0)),
                        peak.eq(0),
                        total.eq(0),
                    ]
                m.next = "add"

            with m.State("add"):
                # A mistimed trigger shifts the artifact, so its volume is tracked but not tested.
                with m.If(plan.slipped & steady):
                    m.d.sync += volumes.eq(fixed.STEADY_AGE - 1)
                with m.If(plan.slipped | ~steady):
                    m.d.sync += countdown.eq(0)
                with m.If(plan.has_template & (residual > peak)):
                    m.d.sync += peak.eq(residual)
                with m.If(plan.has_template & ~total[-1]):
                    m.d.sync += total.eq(total + self.slope)
                m.next = "compare"
        return m
