"""Steering by the scanner's 10 MHz."""

from typing import Any

from amaranth import Module, Mux, Signal, signed
from amaranth.lib import cdc, wiring
from amaranth.lib.wiring import Out

from quietbore_gateware.front_end.clock.steering import (
    PHASE_FRACTION_BITS,
    SAMPLE_CLOCK_BITS,
    Loop,
    within,
)

REFERENCE_HZ = 10_000_000
DIVIDER = 625  # to 16 kHz, which is also 128 ADC clocks
TICK_SLACK_SECONDS = 130e-9
PRESENT_TICKS = 16
SETTLED_TICKS = 2048
LOCK_BITS = 6  # 122 ns

# Left shifts of the phase error. Both pairs are critically damped at 60 MHz, with time constants
# of 17 ms to pull in and 140 ms once locked, which keeps jitter out of the frequency to hold.
FAST_PUSH, FAST_TRIM = 7, 6
SLOW_PUSH, SLOW_TRIM = 4, 0

Error = signed(PHASE_FRACTION_BITS + SAMPLE_CLOCK_BITS)
Push = signed(Error.width + FAST_PUSH)


class Pll10Mhz(wiring.Component):
    """A proportional-integral phase lock on every 625th edge of the `reference` domain's clock.

    It keeps whatever phase it finds when it starts, so a reference that returns moves no sample.
    `push` is the proportional part, in steps, and is 0 whenever the loop is not active.
    """

    loop: Out(Loop)
    push: Out(Push)
    present: Out(1)

    def __init__(self, *, clock_hz: float) -> None:
        self._clock_hz = clock_hz
        super().__init__()

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        loop, tick = self.loop, self._ticks(m)
        anchor, error, measured = Signal(Error), Signal(Error), Signal()
        settled = Signal(range(SETTLED_TICKS + 1))

        m.d.comb += loop.locked.eq(settled == SETTLED_TICKS)
        m.d.sync += [measured.eq(tick & loop.active), loop.trim.eq(0)]
        with m.If(tick):
            m.d.sync += [error.eq(loop.phase - anchor), loop.active.eq(1)]
            with m.If(~loop.active):
                m.d.sync += anchor.eq(loop.phase)

        with m.If(measured):
            m.d.sync += [
                self.push.eq(Mux(loop.locked, error << SLOW_PUSH, error << FAST_PUSH)),
                loop.trim.eq(Mux(loop.locked, error << SLOW_TRIM, error << FAST_TRIM)),
                settled.eq(Mux(within(error, LOCK_BITS), settled + ~loop.locked, 0)),
            ]

        with m.If(~loop.enable | ~self.present):
            m.d.sync += [each.eq(0) for each in (loop.active, self.push, settled)]
        return m

    def _ticks(self, m: Module) -> Signal:
        """A pulse for each 625th edge that comes on time. Also drives `present`."""
        edges, toggle = Signal(range(DIVIDER)), Signal()
        m.d.reference += edges.eq(edges + 1)
        with m.If(edges == DIVIDER - 1):
            m.d.reference += [edges.eq(0), toggle.eq(~toggle)]

        seen, before, tick = Signal(), Signal(), Signal()
        m.submodules.crossing = cdc.FFSynchronizer(toggle, seen)

        due = round(self._clock_hz * DIVIDER / REFERENCE_HZ)
        slack = max(round(self._clock_hz * TICK_SLACK_SECONDS), 2)
        waited, punctual = Signal(range(due + slack + 1)), Signal(range(PRESENT_TICKS + 1))
        m.d.comb += self.present.eq(punctual == PRESENT_TICKS)
        m.d.sync += [before.eq(seen), tick.eq(0)]
        with m.If(seen != before):
            m.d.sync += waited.eq(1)
            with m.If(waited >= due - slack):
                m.d.sync += [punctual.eq(punctual + ~self.present), tick.eq(self.present)]
            with m.Else():
                m.d.sync += punctual.eq(0)
        with m.Elif(waited == due + slack):
            m.d.sync += punctual.eq(0)
        with m.Else():
            m.d.sync += waited.eq(waited + 1)
        return tick
