"""Steering by the scanner's volume triggers."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out
from amaranth.utils import ceil_log2

from quietbore_gateware.front_end.clock.steering import (
    HIDDEN_BITS,
    PHASE_BITS,
    TRIM_FRACTION_BITS,
    Loop,
    Trim,
)
from quietbore_gateware.lib.fixed_point import within

MAX_TR_SECONDS = 12.0  # sets the width of the counters and the divider
TR_SLACK_SECONDS = 8e-6  # wider takes more trigger jitter, and more mistimed triggers as regular
CAPTURE_BITS = 10  # 2 us: a trigger further off than this sets a new phase to keep
LOCK_BITS = 8  # 488 ns


class VolumeTimer(wiring.Component):
    """Tells volume triggers that keep time from all others.

    Only a trigger after `min_tr` seconds without one counts, which leaves out slice triggers. The
    TR is learnt from two equal intervals, and replaced only after three, which one stray trigger
    cannot make.

    Parameters
    ----------
    clock_hz : float
        The frequency of `sync`.
    min_tr : float
        Seconds without a trigger before one counts as a volume's.

    Members
    -------
    enable : In(1)
        Low forgets the TR.
    trigger : In(1)
        A pulse of one cycle for each scanner trigger.
    volume : Out(1)
        Pulses a cycle after a volume's trigger. The other outputs are valid from then on.
    regular : Out(1)
        That trigger came one TR after the last. It falls when the next is overdue.
    new : Out(1)
        The TR was learnt or replaced at that trigger.
    period : Out(range(cycles in MAX_TR_SECONDS))
        The TR, in cycles.
    """

    def __init__(self, *, clock_hz: float, min_tr: float) -> None:
        self._holdoff = round(clock_hz * min_tr)
        self._slack_bits = ceil_log2(round(clock_hz * TR_SLACK_SECONDS))
        flags = {name: Out(1) for name in ("volume", "regular", "new")}
        cycles = range(round(clock_hz * MAX_TR_SECONDS))
        super().__init__({"enable": In(1), "trigger": In(1), "period": Out(cycles), **flags})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        width = len(self.period)
        holdoff = Signal(range(self._holdoff + 1))
        elapsed, previous = Signal(width + 1, init=1 << width), Signal(width + 1, init=1 << width)
        expired, known, repeated = elapsed[-1], Signal(), Signal()
        after_period, after_previous = Signal(signed(width + 2)), Signal(signed(width + 2))
        on_period, on_previous = Signal(), Signal()
        m.d.sync += [
            holdoff.eq(Mux(self.trigger, self._holdoff, holdoff - holdoff.any())),
            elapsed.eq(elapsed + ~expired),
            after_period.eq(elapsed - self.period),
            after_previous.eq(elapsed - previous),
            on_period.eq(known & ~expired & within(after_period, self._slack_bits)),
            on_previous.eq(~expired & within(after_previous, self._slack_bits)),
            self.volume.eq(0),
        ]

        with m.If(~self.enable):
            m.d.sync += [expired.eq(1), known.eq(0), self.regular.eq(0)]
        with m.Elif(self.trigger & (holdoff == 0)):
            new = ~on_period & on_previous & (repeated | ~known)
            m.d.sync += [
                self.volume.eq(1),
                self.regular.eq(on_period | new),
                self.new.eq(new),
                repeated.eq(on_previous),
                previous.eq(elapsed),
                elapsed.eq(0),
            ]
            with m.If(on_period | new):
                m.d.sync += [self.period.eq(elapsed), known.eq(1)]
        with m.Elif(after_period == 2 << self._slack_bits):
            m.d.sync += self.regular.eq(0)
        return m


class TriggerLoop(wiring.Component):
    """Makes a TR a whole number of samples, and keeps the triggers' phase within the sample.

    Phases wrap at one sample, so the drift over a volume is the distance to the nearest whole
    number. A new TR or phase takes all of that drift out at once. After that each volume takes out
    half its drift and a quarter of its phase error. A trim follows its trigger by 50 cycles.

    Parameters
    ----------
    clock_hz, min_tr : float
        As for `VolumeTimer`.

    Members
    -------
    loop : Out(Loop)
        Takes the oscillator's phase, and gives a `trim` for each regular volume.
    trigger : In(1)
        A pulse of one cycle for each scanner trigger.
    adc_rate : In(2)
        ADC_RATE, which sets the length of a sample. A change forgets the TR.
    """

    loop: Out(Loop)
    trigger: In(1)
    adc_rate: In(2)

    def __init__(self, *, clock_hz: float, min_tr: float) -> None:
        self._clock_hz, self._min_tr = clock_hz, min_tr
        super().__init__()

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        loop = self.loop
        m.submodules.timer = timer = VolumeTimer(clock_hz=self._clock_hz, min_tr=self._min_tr)
        rate = Signal.like(self.adc_rate)
        m.d.sync += [rate.eq(self.adc_rate), timer.enable.eq(loop.enable & (rate == self.adc_rate))]
        m.d.comb += [timer.trigger.eq(self.trigger), loop.active.eq(timer.regular)]

        def wrapped(phase: Value) -> Value:
            fast, middle, slow = (phase[: PHASE_BITS - spare].as_signed() for spare in (2, 1, 0))
            return Mux(rate[1], slow, Mux(rate[0], middle, fast))

        latest, target_phase = Signal(PHASE_BITS), Signal(PHASE_BITS)
        drift, error, excess = (Signal(signed(PHASE_BITS)) for _ in range(3))
        # Long division of the excess by the TR: the quotient shifts in as the dividend leaves.
        digits, remainder = Signal(PHASE_BITS + HIDDEN_BITS), Signal.like(timer.period)
        digits_left = Signal(range(len(digits)))

        m.d.sync += loop.trim.eq(0)
        with m.FSM():
            with m.State("wait"):
                with m.If(timer.volume):
                    m.d.sync += [
                        drift.eq(wrapped(loop.phase - latest)),
                        error.eq(wrapped(loop.phase - target_phase)),
                        latest.eq(loop.phase),
                    ]
                    with m.If(timer.regular):
                        m.next = "filter"

            with m.State("filter"):
                with m.If(timer.new | ~within(error, CAPTURE_BITS)):
                    m.d.sync += [excess.eq(drift), target_phase.eq(latest), loop.locked.eq(0)]
                with m.Else():
                    m.d.sync += [
                        excess.eq((drift >> 1) + (error >> 2)),
                        loop.locked.eq(within(error, LOCK_BITS)),
                    ]
                m.next = "load"

            with m.State("load"):
                m.d.sync += [
                    digits.eq(abs(excess) << HIDDEN_BITS),
                    remainder.eq(0),
                    digits_left.eq(len(digits) - 1),
                ]
                m.next = "divide"

            with m.State("divide"):
                partial = Cat(digits[-1], remainder)
                reduced = Signal(signed(len(partial) + 1))
                m.d.comb += reduced.eq(partial - timer.period)
                m.d.sync += [
                    remainder.eq(Mux(reduced[-1], partial, reduced)),
                    digits.eq(Cat(~reduced[-1], digits)),
                    digits_left.eq(digits_left - 1),
                ]
                with m.If(digits_left == 0):
                    m.next = "trim"

            with m.State("trim"):
                size = digits[: Trim.width - TRIM_FRACTION_BITS - 1] << TRIM_FRACTION_BITS
                m.d.sync += loop.trim.eq(Mux(excess[-1], -size, size))
                m.next = "wait"

        with m.If(~timer.regular):
            m.d.sync += loop.locked.eq(0)
        return m
