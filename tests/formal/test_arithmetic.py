"""No sum wraps, at full width and for any input."""

from amaranth import Module, Mux, signed
from amaranth.lib import wiring

from quietbore.protocol import FULL_SCALE
from quietbore.protocol.arithmetic import TEMPLATE_FRACTION, WEIGHT_BITS
from quietbore.protocol.registers import MAX_AVERAGES, MAX_ECG_STEP
from quietbore_gateware.canceller.averager import Averager
from quietbore_gateware.canceller.baseline import BaselineRemover
from quietbore_gateware.canceller.watchdog import SUM_BITS, Watchdog
from quietbore_gateware.layouts import Count
from quietbore_gateware.lib.fixed_point import saturate
from quietbore_gateware.lib.streams import taken
from quietbore_gateware.link.mcu import EcgTap
from quietbore_gateware.memory.port import ADDRESS_BITS
from support.formal import Proof, assignments, elaborate
from support.integers import Integers

LOWEST = -FULL_SCALE - 1


class Saturator(wiring.Component):
    def __init__(self):
        super().__init__({"i": wiring.In(signed(32)), "o": wiring.Out(Count)})

    def elaborate(self, platform):
        m = Module()
        m.d.comb += self.o.eq(saturate(self.i))
        return m


def test_saturate():
    saturator = Saturator()
    proof, value = Proof(saturator), saturator.i
    clamped = Mux(value > FULL_SCALE, FULL_SCALE, Mux(value < LOWEST, LOWEST, value))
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
    proof.witness(baseline.o.valid & (baseline.o.payload.centred == LOWEST))
    proof.prove(depth=6)


def test_template_update():
    """For every weight, the new word lies between the old one and the sample."""
    averager = Averager()
    fragment, variables = elaborate(averager)
    inside = variables[id(averager)]
    old, sample = inside.joined.word, inside.joined.sample
    integers = Integers(assignments(fragment), inputs=[old, sample], constant=inside.share.data)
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
    proof.assume((plan.count >= 1) & (plan.count <= MAX_AVERAGES), when=plan.known)
    proof.assume(plan.address <= 2**ADDRESS_BITS - 256)
    proof.claim_nothing_wraps(but=[proof.inside(averager).word])
    proof.witness(taken(averager.memory.request) & (averager.o.payload.corrected == LOWEST))
    proof.prove(depth=6)


def test_watchdog():
    watchdog = Watchdog(channels=256)
    proof, channel = Proof(watchdog), watchdog.i.payload.channel
    previous = proof.latch(channel, when=watchdog.i.valid)
    proof.assume((channel == 0) | (channel == previous + 1), when=watchdog.i.valid)
    # The sequencer drops a harmful template.
    proof.assume(~watchdog.plan.known, when=watchdog.harmful & proof.in_state("score"))
    inside = proof.inside(watchdog)
    proof.claim_nothing_wraps(including=[inside.before, inside.after, inside.score])

    terms = proof.past(previous, 3) + 1
    for total in inside.before, inside.after:
        proof.claim(total + terms <= terms << Count.width)
    bounded = inside.score < 2 << SUM_BITS
    proof.claim(bounded | watchdog.harmful | proof.in_state("judge"))
    proof.witness(watchdog.harmful)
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

    limit = summed << Count.width - 1
    proof.claim((total >= -limit) & (total + summed <= limit) & (summed < step + arrived))
    proof.witness(tap.o.valid & (step == 2) & (tap.o.payload.value == LOWEST))
    proof.prove()
