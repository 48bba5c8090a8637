"""From the trigger line, or a voltage step, to the start of a volume."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from quietbore.protocol.arithmetic import STEP_SPAN
from quietbore.protocol.registers import MAX_DURATION
from quietbore_gateware.layouts import Count, Settings, Triggered
from quietbore_gateware.lib.streams import taken


class TriggerDetector(wiring.Component):
    """Applies the trigger method, the refractory time and a positive start offset.

    Samples pass with no latency, and `trigger` changes its meaning from the line to a start.
    A voltage step triggers the sample after it. Leave three cycles between frames.
    `accepted` says whether the frame at the input, or the next to come, is a trigger.
    """

    settings: In(Settings)
    i: In(stream.Signature(Triggered))
    o: Out(stream.Signature(Triggered))
    accepted: Out(1)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        settings, sample = self.settings, self.i.payload
        holdoff, countdown = Signal(range(MAX_DURATION + 1)), Signal(range(MAX_DURATION + 1))
        watched, seen, stepped = Signal(Count), Signal(), Signal()
        recent = [Signal(Count, name=f"recent_{age}") for age in range(STEP_SPAN)]

        steps = [Signal(Count.width, name=f"step_{age}") for age in range(1, STEP_SPAN)]
        for step, older in zip(steps, recent[1:], strict=True):
            m.d.sync += step.eq(abs(recent[0] - older))
        m.d.sync += stepped.eq(Cat(step > settings.trigger_threshold for step in steps).any())

        rested, delayed = Signal(init=1), Signal()
        m.d.sync += [rested.eq(holdoff <= 1), delayed.eq(settings.start_offset > 0)]
        hit = Mux(settings.voltage_trigger, stepped, sample.trigger)
        m.d.comb += [
            self.accepted.eq(hit & rested),
            self.o.payload.eq(sample),
            self.o.payload.trigger.eq(Mux(delayed, countdown == 1, self.accepted)),
            self.o.valid.eq(self.i.valid),
            self.i.ready.eq(self.o.ready),
        ]

        newest = Mux(sample.channel == settings.trigger_channel, sample.raw, watched)
        with m.If(taken(self.i)):
            m.d.sync += watched.eq(newest)
        with m.If(taken(self.i) & sample.last):
            m.d.sync += [recent[0].eq(newest), seen.eq(1)]
            for age in range(1, STEP_SPAN):
                m.d.sync += recent[age].eq(Mux(seen, recent[age - 1], newest))
            with m.If(self.accepted):
                m.d.sync += holdoff.eq(settings.refractory)
            with m.Elif(holdoff != 0):
                m.d.sync += holdoff.eq(holdoff - 1)
            with m.If(self.accepted & delayed & (countdown <= 1)):
                m.d.sync += countdown.eq(settings.start_offset)
            with m.Elif(countdown != 0):
                m.d.sync += countdown.eq(countdown - 1)
        return m
