"""Noticing that subtraction has started to do harm."""

from typing import Any

from amaranth import Module, Mux, Signal
from amaranth.lib import data, memory, stream, wiring
from amaranth.lib.wiring import In, Out

from quietbore.protocol import arithmetic as fixed
from quietbore_gateware.canceller.sequencer import Plan
from quietbore_gateware.layouts import Corrected, Count
from quietbore_gateware.lib.fixed_point import at_rail
from quietbore_gateware.lib.pipeline import Stages

SUM_BITS = Count.width + 8  # of a slope over 256 channels


class Watchdog(wiring.Component):
    """Compares the slope of the corrected signal with that of the raw one, over all channels.

    When a scan stops, the template is subtracted from silence, and the output becomes far steeper
    than the input. The excess adds up in a score, which is judged against the steepest slope of
    the last volume, so there is no threshold to set. A volume with no trigger gets less rope.

    It only listens, and cannot stall. `done` pulses seven cycles after a frame's last sample;
    `harmful` and `clipped` then hold until the next frame. So does `slope`, the corrected
    signal's, from the pulse on `summed` three cycles earlier.
    """

    def __init__(self, *, channels: int) -> None:
        self._channels = channels
        super().__init__(
            {
                "plan": In(Plan),
                "i": In(stream.Signature(Corrected, always_ready=True)),
                "slope": Out(SUM_BITS),
                "summed": Out(1),
                "done": Out(1),
                "harmful": Out(1),
                "clipped": Out(1),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        pair = data.StructLayout({"raw": Count, "corrected": Count})
        m.submodules.previous = previous = memory.Memory(shape=pair, depth=self._channels, init=[])
        load, store = previous.read_port(), previous.write_port()
        plan = self.plan

        stages = Stages(m, self.i.valid, 1)
        m.d.comb += load.addr.eq(self.i.payload.channel)
        sample = stages.step(sample=self.i.payload).sample
        m.d.comb += [
            store.addr.eq(sample.channel),
            store.data.raw.eq(sample.raw),
            store.data.corrected.eq(sample.corrected),
            store.en.eq(stages.valid),
        ]
        slopes = stages.step(
            sample=sample,
            before=sample.raw - load.data.raw,
            after=sample.corrected - load.data.corrected,
        )
        sample = slopes.sample
        sizes = stages.step(
            opens=sample.channel == 0,
            last=sample.last,
            before=Mux(sample.skipped, 0, abs(slopes.before)),
            after=Mux(sample.skipped, 0, abs(slopes.after)),
            clipped=~sample.skipped & (at_rail(sample.raw) | at_rail(sample.corrected)),
        )
        before, after = Signal(SUM_BITS), self.slope
        with m.If(stages.valid):
            m.d.sync += [
                before.eq(Mux(sizes.opens, 0, before) + sizes.before),
                after.eq(Mux(sizes.opens, 0, after) + sizes.after),
                self.clipped.eq((~sizes.opens & self.clipped) | sizes.clipped),
            ]

        # Past twice the steepest slope the template is dropped, which bounds the score.
        steepest, steepest_now = Signal(SUM_BITS), Signal(SUM_BITS)
        score, subtracted = Signal(SUM_BITS + 2), Signal()
        excess = Signal.like(score + after - before - before)
        m.d.sync += self.done.eq(0)
        with m.FSM():
            with m.State("sum"), m.If(stages.valid & sizes.last):
                m.next = "measure"

            with m.State("measure"):
                m.d.comb += self.summed.eq(1)
                with m.If(plan.first):
                    # Halving at most, so that the stub before a late trigger does not erase it.
                    halved = steepest.shift_right(1)
                    carried = Mux(steepest_now > halved, steepest_now, halved)
                    m.d.sync += [steepest.eq(Mux(plan.known, carried, 0)), steepest_now.eq(0)]
                with m.Elif(plan.running):
                    for peak in (steepest, steepest_now):
                        m.d.sync += peak.eq(Mux(before > peak, before, peak))
                m.d.sync += excess.eq((score + after) - (before + before.shift_right(1)))
                m.next = "score"

            with m.State("score"):
                total = excess - steepest.shift_right(fixed.ALLOWANCE_SHIFT)
                m.d.sync += [
                    score.eq(Mux(plan.known & subtracted & ~total[-1], total, 0)),
                    subtracted.eq(plan.known),
                ]
                m.next = "judge"

            with m.State("judge"):
                bound = Mux(
                    plan.unconfirmed,
                    steepest.shift_right(fixed.COASTING_SHIFT),
                    steepest.shift_left(fixed.TRIGGERED_SHIFT),
                )
                m.d.sync += [self.harmful.eq(score > bound), self.done.eq(1)]
                m.next = "sum"
        return m
