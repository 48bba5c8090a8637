"""One pulse for each sample period, whether the chips mark it or not."""

from typing import Any

from amaranth import Array, Module, Signal
from amaranth.lib import wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.wiring import In, Out

from quietbore_gateware.front_end.ads1299 import chip

SLACK = 2  # ticks by which DRDY may be early or late


class Timebase(wiring.Component):
    """Gives a pulse for each sample period, from DRDY.

    A DRDY out of turn is ignored. If one fails to come, the pulse is made by counting ticks.

    Parameters
    ----------
    clock_hz : float
        The frequency of `sync`.

    Members
    -------
    adc_clock : In(1)
        The chips' 2.048 MHz.
    drdy_n : In(1)
        The first chip's DRDY, asynchronous.
    rate : In(2)
        ADC_RATE.
    acquire : In(1)
        The first DRDY while it is high may come at any time, and counts as the nearest sample.
    tick : Out(1)
        Pulses for each period of `adc_clock`.
    sample : Out(1)
        Pulses for each sample period, four cycles after DRDY.
    overdue : Out(1)
        The last `sample` had no DRDY.
    """

    adc_clock: In(1)
    drdy_n: In(1, init=1)
    rate: In(2)
    acquire: In(1)
    tick: Out(1)
    sample: Out(1)
    overdue: Out(1)

    def __init__(self, *, clock_hz: float) -> None:
        self._quarter_tick = round(clock_hz / chip.CLOCK_HZ / 4)
        super().__init__()

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        clock, clock_before = Signal(), Signal()
        drdy_n, drdy_n_before, fell = Signal(init=1), Signal(init=1), Signal()
        # Commands move on ticks. Away from both clock edges, all chips see START in one period.
        stages = max(self._quarter_tick - 2, 2)
        m.submodules.clock = FFSynchronizer(self.adc_clock, clock, stages=stages)
        m.submodules.drdy = FFSynchronizer(self.drdy_n, drdy_n, init=1)
        m.d.sync += [
            clock_before.eq(clock),
            self.tick.eq(clock & ~clock_before),
            drdy_n_before.eq(drdy_n),
            fell.eq(drdy_n_before & ~drdy_n),
        ]

        age, acquired = Signal(range(max(chip.SAMPLE_TICKS) + SLACK + 1)), Signal()
        nearer_next = Array(age >= ticks // 2 for ticks in chip.SAMPLE_TICKS)[self.rate]
        due = Array(age >= ticks - SLACK for ticks in chip.SAMPLE_TICKS)[self.rate]
        late = Array(age >= ticks + SLACK for ticks in chip.SAMPLE_TICKS)[self.rate]

        m.d.sync += [self.sample.eq(0), acquired.eq(self.acquire & (acquired | fell))]
        with m.If(fell & (due | self.acquire & ~acquired)):
            m.d.sync += [age.eq(0), self.sample.eq(nearer_next), self.overdue.eq(0)]
        with m.Elif(late):
            m.d.sync += [age.eq(SLACK), self.sample.eq(1), self.overdue.eq(1)]
        with m.Elif(self.tick):
            m.d.sync += age.eq(age + 1)
        return m
