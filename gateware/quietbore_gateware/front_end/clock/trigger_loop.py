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
    within,
)

LONGEST_TR_SECONDS = 12.0
TR_SLACK_SECONDS = 8e-6
CAPTURE_BITS = 10  # 2 us: a trigger further off than this sets a new phase to keep
LOCK_BITS = 8  # 488 ns


class VolumeTimer(wiring.Component):
    """Tells volume triggers that keep time from all others.

    A trigger is a `volume` only after `shortest_tr` seconds without one, which leaves out slice
    triggers. It is `regular` if it comes one TR after the last. The TR is learnt (`new`) from two
    equal intervals, and replaced only after three, which one stray trigger cannot make.
    `volume` pulses a cycle after `trigger`, and the other outputs hold from then on.
    """

    def __init__(self, *, clock_hz: float, shortest_tr: float) -> None:
        self._silence = round(clock_hz * shortest_tr)
        self._slack_bits = ceil_log2(round(clock_hz * TR_SLACK_SECONDS))
        flags = {name: Out(1) for name in ("volume", "regular", "new")}
        cycles = range(round(clock_hz * LONGEST_TR_SECONDS))
        super().__init__({"enable": In(1), "trigger": In(1), "period": Out(cycles), **flags})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        bits = len(self.period)
        silence = Signal(range(self._silence + 1))
        elapsed, previous = Signal(bits + 1, init=1 << bits), Signal(bits + 1, init=1 << bits)
        expired, known, repeated = elapsed[-1], Signal(), Signal()
        after_period, after_previous = Signal(signed(bits + 2)), Signal(signed(bits + 2))
        on_period, on_previous = Signal(), Signal()
        m.d.sync += [
            silence.eq(Mux(self.trigger, self._silence, silence - silence.any())),
            elapsed.eq(elapsed + ~expired),
            after_period.eq(elapsed - self.period),
            after_previous.eq(elapsed - previous),
            on_period.eq(known & ~expired & within(after_period, self._slack_bits)),
            on_previous.eq(~expired & within(after_previous, self._slack_bits)),
            self.volume.eq(0),
        ]

        with m.If(~self.enable):
            m.d.sync += [expired.eq(1), known.eq(0), self.regular.eq(0)]
        with m.Elif(self.trigger & (silence == 0)):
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
    """

    loop: Out(Loop)
    trigger: In(1)
    adc_rate: In(2)

    def __init__(self, *, clock_hz: float, shortest_tr: float) -> None:
        self._clock_hz, self._shortest_tr = clock_hz, shortest_tr
        super().__init__()

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        loop = self.loop
        m.submodules.timer = timer = VolumeTimer(
            clock_hz=self._clock_hz, shortest_tr=self._shortest_tr
        )
        rate = Signal.like(self.adc_rate)
        m.d.sync += [rate.eq(self.adc_rate), timer.enable.eq(loop.enable & (rate == self.adc_rate))]
        m.d.comb += [timer.trigger.eq(self.trigger), loop.active.eq(timer.regular)]

        def wrapped(phase: Value) -> Value:
            fast, middle, slow = (phase[: PHASE_BITS - spare].as_signed() for spare in (2, 1, 0))
            return Mux(rate[1], slow, Mux(rate[0], middle, fast))

        latest, anchor = Signal(PHASE_BITS), Signal(PHASE_BITS)
        drift, error, excess = (Signal(signed(PHASE_BITS)) for _ in range(3))
        # Long division of the excess by the TR: the quotient shifts in as the dividend leaves.
        digits, remainder = Signal(PHASE_BITS + HIDDEN_BITS), Signal.like(timer.period)
        left = Signal(range(len(digits)))

        m.d.sync += loop.trim.eq(0)
        with m.FSM():
            with m.State("wait"):
                with m.If(timer.volume):
                    m.d.sync += [
                        drift.eq(wrapped(loop.phase - latest)),
                        error.eq(wrapped(loop.phase - anchor)),
                        latest.eq(loop.phase),
                    ]
                    with m.If(timer.regular):
                        m.next = "weigh"

            with m.State("weigh"):
                with m.If(timer.new | ~within(error, CAPTURE_BITS)):
                    m.d.sync += [excess.eq(drift), anchor.eq(latest), loop.locked.eq(0)]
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
                    left.eq(len(digits) - 1),
                ]
                m.next = "divide"

            with m.State("divide"):
                partial = Cat(digits[-1], remainder)
                reduced = Signal(signed(len(partial) + 1))
                m.d.comb += reduced.eq(partial - timer.period)
                m.d.sync += [
                    remainder.eq(Mux(reduced[-1], partial, reduced)),
                    digits.eq(Cat(~reduced[-1], digits)),
                    left.eq(left - 1),
                ]
                with m.If(left == 0):
                    m.next = "trim"

            with m.State("trim"):
                size = digits[: Trim.width - TRIM_FRACTION_BITS - 1] << TRIM_FRACTION_BITS
                m.d.sync += loop.trim.eq(Mux(excess[-1], -size, size))
                m.next = "wait"

        with m.If(~timer.regular):
            m.d.sync += loop.locked.eq(0)
        return m
