"""A phase-locked loop on the scanner's 10 MHz."""

from typing import Any

from amaranth import Module, Mux, Signal, signed
from amaranth.lib import cdc, wiring
from amaranth.lib.wiring import Out

from quietbore_gateware.front_end.clock.steering import (
    PHASE_FRACTION_BITS,
    SAMPLE_CLOCK_BITS,
    Loop,
)
from quietbore_gateware.lib.fixed_point import within

REFERENCE_HZ = 10_000_000
DIVIDER = 625  # to 16 kHz, which is also 128 ADC clocks
TICK_SLACK_SECONDS = 130e-9  # wider takes a more jittery clock, and also one at a wrong frequency
PRESENT_TICKS = 16  # 1 ms on time before it is used; fewer would trust a loose cable
SETTLED_TICKS = 2048  # 128 ms within LOCK_BITS; fewer would slow the loop while it still pulls in
LOCK_BITS = 6  # 122 ns

# Left shifts of the phase error. Both pairs are critically damped at 60 MHz, with time constants
# of 17 ms to pull in and 140 ms once locked, which keeps jitter out of the frequency to hold.
FAST_P_SHIFT, FAST_I_SHIFT = 7, 6
SLOW_P_SHIFT, SLOW_I_SHIFT = 4, 0

Error = signed(PHASE_FRACTION_BITS + SAMPLE_CLOCK_BITS)
Proportional = signed(Error.width + FAST_P_SHIFT)


class Pll10Mhz(wiring.Component):
    """A proportional-integral phase lock on every 625th edge of the `reference` domain's clock.

    It keeps whatever phase it finds when it starts, so a reference that returns moves no sample.

    Parameters
    ----------
    clock_hz : float
        The frequency of `sync`.

    Members
    -------
    loop : Out(Loop)
        Takes the oscillator's phase, and gives the integral term as `trim`.
    proportional : Out(Proportional)
        The proportional term, in steps of the oscillator's frequency. It is 0 unless `loop.active`.
    present : Out(1)
        The last PRESENT_TICKS divided edges all came on time.
    """

    loop: Out(Loop)
    proportional: Out(Proportional)
    present: Out(1)

    def __init__(self, *, clock_hz: float) -> None:
        self._clock_hz = clock_hz
        super().__init__()

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        loop, tick = self.loop, self._ticks(m)
        target_phase, error, measured = Signal(Error), Signal(Error), Signal()
        settled = Signal(range(SETTLED_TICKS + 1))

        m.d.comb += loop.locked.eq(settled == SETTLED_TICKS)
        m.d.sync += [measured.eq(tick & loop.active), loop.trim.eq(0)]
        with m.If(tick):
            m.d.sync += [error.eq(loop.phase - target_phase), loop.active.eq(1)]
            with m.If(~loop.active):
                m.d.sync += target_phase.eq(loop.phase)

        with m.If(measured):
            m.d.sync += [
                self.proportional.eq(
                    Mux(loop.locked, error << SLOW_P_SHIFT, error << FAST_P_SHIFT)
                ),
                loop.trim.eq(Mux(loop.locked, error << SLOW_I_SHIFT, error << FAST_I_SHIFT)),
                settled.eq(Mux(within(error, LOCK_BITS), settled + ~loop.locked, 0)),
            ]

        with m.If(~loop.enable | ~self.present):
            m.d.sync += [each.eq(0) for each in (loop.active, self.proportional, settled)]
        return m

    def _ticks(self, m: Module) -> Signal:
        """A pulse for each 625th edge that comes on time. Also drives `present`."""
        edges, toggle = Signal(range(DIVIDER)), Signal()
        m.d.reference += edges.eq(edges + 1)
        with m.If(edges == DIVIDER - 1):
            m.d.reference += [edges.eq(0), toggle.eq(~toggle)]

        synced_toggle, previous_toggle, tick = Signal(), Signal(), Signal()
        m.submodules.crossing = cdc.FFSynchronizer(toggle, synced_toggle)

        due = round(self._clock_hz * DIVIDER / REFERENCE_HZ)
        slack = max(round(self._clock_hz * TICK_SLACK_SECONDS), 2)
        waited, ticks_on_time = Signal(range(due + slack + 1)), Signal(range(PRESENT_TICKS + 1))
        m.d.comb += self.present.eq(ticks_on_time == PRESENT_TICKS)
        m.d.sync += [previous_toggle.eq(synced_toggle), tick.eq(0)]
        with m.If(synced_toggle != previous_toggle):
            m.d.sync += waited.eq(1)
            with m.If(waited >= due - slack):
                m.d.sync += [ticks_on_time.eq(ticks_on_time + ~self.present), tick.eq(self.present)]
            with m.Else():
                m.d.sync += ticks_on_time.eq(0)
        with m.Elif(waited == due + slack):
            m.d.sync += ticks_on_time.eq(0)
        with m.Else():
            m.d.sync += waited.eq(waited + 1)
        return tick
