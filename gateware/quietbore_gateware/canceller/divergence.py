"""Detecting that subtraction adds artifact, as it does when a scan stops."""

from typing import Any

from amaranth import Module, Mux, Signal
from amaranth.lib import data, memory, stream, wiring
from amaranth.lib.wiring import In, Out

from quietbore.protocol import arithmetic as fixed
from quietbore_gateware.canceller.sequencer import Plan
from quietbore_gateware.layouts import AdcSample, Corrected
from quietbore_gateware.lib.fixed_point import at_rail
from quietbore_gateware.lib.pipeline import Pipeline

SUM_BITS = AdcSample.width + 8  # of a slope over 256 channels


class DivergenceDetector(wiring.Component):
    """Compares the slope of the corrected signal with that of the raw one, over all channels.

    When a scan stops, the template is subtracted from a signal with no artifact, and the output
    becomes far steeper than the input. The excess adds up in a score, which is compared with the
    peak slope of the last volume, so there is no threshold to set. The bound is lower in a volume
    that had no trigger.

    It only listens, and cannot stall.

    Parameters
    ----------
    channels : int
        The most channels in a frame.

    Members
    -------
    plan : In(Plan)
        The frame's place in its volume. It must hold until `done`.
    i : In(stream of Corrected)
        The canceller's output, with channels in order.
    slope : Out(SUM_BITS)
        The corrected signal's absolute first difference in counts, summed over channels. It holds
        from `summed` until the next frame.
    summed : Out(1)
        Pulses three cycles before `done`.
    done : Out(1)
        Pulses seven cycles after a frame's last sample.
    diverged : Out(1)
        Subtraction is adding artifact. It holds from `done` until the next frame.
    clipped : Out(1)
        A raw or corrected sample of the frame is at full scale. It holds as `diverged` does.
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
                "diverged": Out(1),
                "clipped": Out(1),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        pair = data.StructLayout({"raw": AdcSample, "corrected": AdcSample})
        m.submodules.previous = previous = memory.Memory(shape=pair, depth=self._channels, init=[])
        load, store = previous.read_port(), previous.write_port()
        plan = self.plan

        pipeline = Pipeline(m, self.i.valid, 1)
        m.d.comb += load.addr.eq(self.i.payload.channel)
        sample = pipeline.step(sample=self.i.payload).sample
        m.d.comb += [
            store.addr.eq(sample.channel),
            store.data.raw.eq(sample.raw),
            store.data.corrected.eq(sample.corrected),
            store.en.eq(pipeline.valid),
        ]
        slopes = pipeline.step(
            sample=sample,
            raw_slope=sample.raw - load.data.raw,
            corrected_slope=sample.corrected - load.data.corrected,
        )
        sample = slopes.sample
        magnitudes = pipeline.step(
            first_channel=sample.channel == 0,
            last=sample.last,
            raw_slope=Mux(sample.skipped, 0, abs(slopes.raw_slope)),
            corrected_slope=Mux(sample.skipped, 0, abs(slopes.corrected_slope)),
            clipped=~sample.skipped & (at_rail(sample.raw) | at_rail(sample.corrected)),
        )
        raw_slope, corrected_slope = Signal(SUM_BITS), self.slope
        with m.If(pipeline.valid):
            m.d.sync += [
                raw_slope.eq(Mux(magnitudes.first_channel, 0, raw_slope) + magnitudes.raw_slope),
                corrected_slope.eq(
                    Mux(magnitudes.first_channel, 0, corrected_slope) + magnitudes.corrected_slope
                ),
                self.clipped.eq((~magnitudes.first_channel & self.clipped) | magnitudes.clipped),
            ]

        # Past twice the peak slope the template is dropped, which bounds the score.
        peak_slope, volume_peak = Signal(SUM_BITS), Signal(SUM_BITS)
        score, subtracted = Signal(SUM_BITS + 2), Signal()
        excess = Signal.like(score + corrected_slope - raw_slope - raw_slope)
        m.d.sync += self.done.eq(0)
        with m.FSM():
            with m.State("sum"), m.If(pipeline.valid & magnitudes.last):
                m.next = "measure"

            with m.State("measure"):
                m.d.comb += self.summed.eq(1)
                with m.If(plan.first):
                    # Halving at most, so that the stub before a late trigger does not erase it.
                    halved = peak_slope.shift_right(1)
                    carried = Mux(volume_peak > halved, volume_peak, halved)
                    m.d.sync += [
                        peak_slope.eq(Mux(plan.has_template, carried, 0)),
                        volume_peak.eq(0),
                    ]
                with m.Elif(plan.running):
                    for peak in (peak_slope, volume_peak):
                        m.d.sync += peak.eq(Mux(raw_slope > peak, raw_slope, peak))
                m.d.sync += excess.eq(
                    (score + corrected_slope) - (raw_slope + raw_slope.shift_right(1))
                )
                m.next = "score"

            with m.State("score"):
                total = excess - peak_slope.shift_right(fixed.ALLOWANCE_SHIFT)
                m.d.sync += [
                    score.eq(Mux(plan.has_template & subtracted & ~total[-1], total, 0)),
                    subtracted.eq(plan.has_template),
                ]
                m.next = "compare"

            with m.State("compare"):
                bound = Mux(
                    plan.unconfirmed,
                    peak_slope.shift_right(fixed.COASTING_SHIFT),
                    peak_slope.shift_left(fixed.TRIGGERED_SHIFT),
                )
                m.d.sync += [self.diverged.eq(score > bound), self.done.eq(1)]
                m.next = "sum"
        return m
