"""From the trigger line, or a voltage step, to the start of a volume."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from quietbore.protocol.arithmetic import STEP_SPAN
from quietbore.protocol.registers import MAX_DURATION
from quietbore_gateware.layouts import AdcSample, Settings, Triggered
from quietbore_gateware.lib.streams import taken


class TriggerDetector(wiring.Component):
    """Applies the trigger method, the refractory time and a positive start offset.

    Samples pass with no latency. A voltage step triggers the sample after it. Leave three cycles
    between frames.

    Members
    -------
    settings : In(Settings)
        Reads VOLTAGE_TRIGGER, TRIGGER_CHANNEL, TRIGGER_THRESHOLD, REFRACTORY and START_OFFSET.
    i : In(stream of Triggered)
        Samples, whose `trigger` is the trigger line. It stalls whenever `o` does.
    o : Out(stream of Triggered)
        The same samples, whose `trigger` is the start of a volume.
    accepted : Out(1)
        The frame at `i`, or the next to come, is a trigger.
    """

    settings: In(Settings)
    i: In(stream.Signature(Triggered))
    o: Out(stream.Signature(Triggered))
    accepted: Out(1)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        settings, sample = self.settings, self.i.payload
        holdoff, countdown = Signal(range(MAX_DURATION + 1)), Signal(range(MAX_DURATION + 1))
        channel_sample, primed, stepped = Signal(AdcSample), Signal(), Signal()
        recent = [Signal(AdcSample, name=f"recent_{age}") for age in range(STEP_SPAN)]

        steps = [Signal(AdcSample.width, name=f"step_{age}") for age in range(1, STEP_SPAN)]
        for step, older in zip(steps, recent[1:], strict=True):
            m.d.sync += step.eq(abs(recent[0] - older))
        m.d.sync += stepped.eq(Cat(step > settings.trigger_threshold for step in steps).any())

        armed, delayed = Signal(init=1), Signal()
        m.d.sync += [armed.eq(holdoff <= 1), delayed.eq(settings.start_offset > 0)]
        hit = Mux(settings.voltage_trigger, stepped, sample.trigger)
        m.d.comb += [
            self.accepted.eq(hit & armed),
            self.o.payload.eq(sample),
            self.o.payload.trigger.eq(Mux(delayed, countdown == 1, self.accepted)),
            self.o.valid.eq(self.i.valid),
            self.i.ready.eq(self.o.ready),
        ]

        newest = Mux(sample.channel == settings.trigger_channel, sample.raw, channel_sample)
        with m.If(taken(self.i)):
            m.d.sync += channel_sample.eq(newest)
        with m.If(taken(self.i) & sample.last):
            m.d.sync += [recent[0].eq(newest), primed.eq(1)]
            for age in range(1, STEP_SPAN):
                m.d.sync += recent[age].eq(Mux(primed, recent[age - 1], newest))
            with m.If(self.accepted):
                m.d.sync += holdoff.eq(settings.refractory)
            with m.Elif(holdoff != 0):
                m.d.sync += holdoff.eq(holdoff - 1)
            with m.If(self.accepted & delayed & (countdown <= 1)):
                m.d.sync += countdown.eq(settings.start_offset)
            with m.Elif(countdown != 0):
                m.d.sync += countdown.eq(countdown - 1)
        return m
