"""Subtracting the template, and folding the sample into it."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal, signed
from amaranth.lib import memory, stream, wiring
from amaranth.lib.wiring import In, Out

from quietbore.protocol.arithmetic import TEMPLATE_FRACTION, WEIGHT_BITS, weight
from quietbore.protocol.registers import MAX_AVERAGES, SKIP
from quietbore_gateware.canceller.sequencer import Plan
from quietbore_gateware.layouts import Centred, Corrected, Residual, Settings, copy_position
from quietbore_gateware.lib.fixed_point import round_off, saturate
from quietbore_gateware.lib.pipeline import Pipeline
from quietbore_gateware.lib.streams import Queue
from quietbore_gateware.memory.port import WORD_BITS, MemoryPort, Request


class Averager(wiring.Component):
    """corrected = raw - template, and then template += (centred - template) / count.

    A template word has 24 integer and 8 fraction bits, so it holds an artifact as large as the
    ADC's range. The new word lies between the old one and the sample, so it cannot wrap, and
    the subtraction saturates. A sample is never part of the template that corrects it.

    A sample a cycle, with a latency of five. It stalls if either `o` or the memory does.

    Members
    -------
    settings : In(Settings)
        Reads the SKIP masks.
    plan : In(Plan)
        The frame's row of the template, and the number of sweeps in the average.
    hold : In(1)
        Leaves the template as it is while high.
    i : In(stream of Centred)
        Samples, with and without their baseline.
    template : In(stream of 32 bits)
        A template word for each sample, while `plan.has_template`.
    o : Out(stream of Corrected)
        Samples with the template subtracted.
    residuals : Out(stream of Residual)
        Each sample less the template, three cycles or more ahead of `o`. It cannot stall.
    memory : Out(MemoryPort)
        Writes the updated template words.
    """

    settings: In(Settings)
    plan: In(Plan)
    hold: In(1)
    i: In(stream.Signature(Centred))
    template: In(stream.Signature(WORD_BITS))
    o: Out(stream.Signature(Corrected))
    residuals: Out(stream.Signature(Residual, always_ready=True))
    memory: Out(MemoryPort)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.results = results = Queue(Corrected, 2)
        m.submodules.updates = updates = Queue(Request, 2)
        wiring.connect(m, results.o, wiring.flipped(self.o))
        wiring.connect(m, updates.o, wiring.flipped(self.memory.request))
        plan = self.plan

        m.submodules.weights = weights = memory.Memory(
            shape=WEIGHT_BITS + 1, depth=MAX_AVERAGES, init=map(weight, range(1, MAX_AVERAGES + 1))
        )
        gain = weights.read_port()
        m.d.comb += gain.addr.eq(Mux(plan.has_template, plan.count - 1, 0))

        advance = results.i.ready & updates.i.ready
        has_word = self.template.valid | ~plan.has_template
        m.d.comb += [
            self.i.ready.eq(advance & has_word),
            self.template.ready.eq(advance & self.i.valid),
        ]
        pipeline = Pipeline(m, self.i.valid & has_word, advance)
        skips = Cat(getattr(self.settings, word.name.lower()) for word in SKIP)
        joined = pipeline.step(
            sample=self.i.payload,
            word=Mux(plan.has_template, self.template.payload, 0).as_signed(),
            skipped=skips.bit_select(self.i.payload.channel, 1),
        )
        compared = pipeline.step(
            **vars(joined),
            error=joined.sample.centred.shift_left(TEMPLATE_FRACTION) - joined.word,
            estimate=Mux(joined.skipped, 0, round_off(joined.word, TEMPLATE_FRACTION)),
            gain=gain.data,
        )
        residual = Mux(compared.skipped, 0, compared.error.shift_right(TEMPLATE_FRACTION))
        m.d.comb += [
            self.residuals.payload.error.eq(residual),
            self.residuals.payload.first_channel.eq(compared.sample.channel == 0),
            self.residuals.valid.eq(pipeline.leaving),
        ]

        # Two products of at most 18 by 18 bits, so that each is one DSP block.
        low, high = compared.error[:WEIGHT_BITS], compared.error[WEIGHT_BITS:].as_signed()
        result = Signal(Corrected)
        m.d.comb += [
            *copy_position(result, compared.sample),
            result.corrected.eq(saturate(compared.sample.raw - compared.estimate)),
            result.skipped.eq(compared.skipped),
        ]
        scaled = pipeline.step(
            result=result, word=compared.word, low=low * compared.gain, high=high * compared.gain
        )
        word = Signal(signed(WORD_BITS))
        m.d.comb += word.eq(scaled.word + scaled.high + round_off(scaled.low, WEIGHT_BITS))
        summed = pipeline.step(result=scaled.result, word=word)

        m.d.comb += [
            results.i.payload.eq(summed.result),
            results.i.valid.eq(pipeline.leaving),
            updates.i.payload.write.eq(1),
            updates.i.payload.address.eq(plan.address + summed.result.channel),
            updates.i.payload.data.eq(summed.word),
            updates.i.valid.eq(pipeline.leaving & plan.running & ~self.hold),
        ]
        return m
