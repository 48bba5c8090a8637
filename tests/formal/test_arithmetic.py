"""No sum wraps, at full width and for any input."""

from amaranth import Module, Mux, signed
from amaranth.lib import wiring

from quietbore.protocol import FULL_SCALE
from quietbore.protocol.arithmetic import TEMPLATE_FRACTION, WEIGHT_BITS
from quietbore.protocol.registers import MAX_AVERAGES, MAX_ECG_STEP
from quietbore_gateware.canceller.averager import Averager
from quietbore_gateware.canceller.baseline import BaselineRemover
from quietbore_gateware.canceller.divergence import SUM_BITS, DivergenceDetector
from quietbore_gateware.layouts import AdcSample
from quietbore_gateware.lib.fixed_point import saturate
from quietbore_gateware.lib.streams import taken
from quietbore_gateware.link.mcu import EcgTap
from quietbore_gateware.memory.port import ADDRESS_BITS
from support.formal import Proof, assignments, elaborate
from support.integers import Integers

MIN_SAMPLE = -FULL_SCALE - 1


class Saturator(wiring.Component):
    def __init__(self):
        super().__init__({"i": wiring.In(signed(32)), "o": wiring.Out(AdcSample)})

    def elaborate(self, platform):
        m = Module()
        m.d.comb += self.o.eq(saturate(self.i))
        return m


def test_saturate():
    saturator = Saturator()
    proof, value = Proof(saturator), saturator.i
    clamped = Mux(value > FULL_SCALE, FULL_SCALE, Mux(value < MIN_SAMPLE, MIN_SAMPLE, value))
    proof.claim(saturator.o == clamped)
    proof.witness(saturator.o != value)
    proof.prove(depth=1)


def test_baseline():
    """Whatever its memory holds, and at every time constant."""
    baseline = BaselineRemover(channels=256)
    proof = Proof(baseline)
    proof.assume(baseline.o.ready)
    inside = proof.inside(baseline)
    proof.claim_nothing_wraps(including=[inside.store.data], but=[inside.age, inside.shift])
    proof.witness(baseline.o.valid & (baseline.o.payload.centred == MIN_SAMPLE))
    proof.prove(depth=6)


def test_template_update():
    """For every weight, the new word lies between the old one and the sample."""
    averager = Averager()
    fragment, variables = elaborate(averager)
    inside = variables[id(averager)]
    old, sample = inside.joined.word, inside.joined.sample
    integers = Integers(assignments(fragment), inputs=[old, sample], constant=inside.gain.data)
    new, start = integers.assigned(inside.word), integers.term(old)
    goal = f"(* {2**TEMPLATE_FRACTION} {integers.term(sample.centred)})"
    assert len(sample.centred) + TEMPLATE_FRACTION <= len(old) == len(inside.word)

    between = f"(or (<= {start} {new} {goal}) (<= {goal} {new} {start}))"
    too_heavy = 2**WEIGHT_BITS + 1
    assert integers.refuted(between, [*inside.weights.init, too_heavy]) == [too_heavy]


def test_subtraction():
    """The rest of the averager, whatever the template holds."""
    averager = Averager()
    proof, plan = Proof(averager), averager.plan
    proof.assume(averager.o.ready & averager.memory.request.ready)
    proof.assume((plan.count >= 1) & (plan.count <= MAX_AVERAGES), when=plan.has_template)
    proof.assume(plan.address <= 2**ADDRESS_BITS - 256)
    proof.claim_nothing_wraps(but=[proof.inside(averager).word])
    proof.witness(taken(averager.memory.request) & (averager.o.payload.corrected == MIN_SAMPLE))
    proof.prove(depth=6)


def test_divergence_detector():
    divergence = DivergenceDetector(channels=256)
    proof, channel = Proof(divergence), divergence.i.payload.channel
    previous = proof.latch(channel, when=divergence.i.valid)
    proof.assume((channel == 0) | (channel == previous + 1), when=divergence.i.valid)
    # The sequencer drops a template that has diverged.
    proof.assume(~divergence.plan.has_template, when=divergence.diverged & proof.in_state("score"))
    inside = proof.inside(divergence)
    proof.claim_nothing_wraps(including=[inside.raw_slope, inside.corrected_slope, inside.score])

    terms = proof.past(previous, 3) + 1
    for total in inside.raw_slope, inside.corrected_slope:
        proof.claim(total + terms <= terms << AdcSample.width)
    bounded = inside.score < 2 << SUM_BITS
    proof.claim(bounded | divergence.diverged | proof.in_state("compare"))
    proof.witness(divergence.diverged)
    proof.prove(depth=5)


def test_ecg_sum():
    tap = EcgTap()
    proof, step = Proof(tap), tap.settings.ecg_step
    proof.assume((step == proof.constant(step.shape())) & (step >= 1) & (step <= MAX_ECG_STEP))
    # A frame brings the channel at most once, and then its flags.
    arrives = tap.samples.valid & (tap.samples.payload.channel == tap.settings.ecg_channel)
    arrived = proof.latch(arrives, when=arrives | tap.flags.valid)
    proof.assume(~arrived & ~tap.flags.valid, when=arrives)
    total, summed = proof.inside(tap).total, proof.inside(tap).summed
    proof.claim_nothing_wraps(including=[total, summed, tap.o.payload])

    limit = summed << AdcSample.width - 1
    proof.claim((total >= -limit) & (total + summed <= limit) & (summed < step + arrived))
    proof.witness(tap.o.valid & (step == 2) & (tap.o.payload.value == MIN_SAMPLE))
    proof.prove()
