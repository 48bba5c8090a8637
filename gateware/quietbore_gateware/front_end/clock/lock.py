"""The ADC clock, locked to the scanner. docs/explanation/clock.md describes it."""

from typing import Any

from amaranth import Module, Mux, Signal, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from quietbore.protocol.registers import ClockSource, LockState, Register
from quietbore_gateware.front_end.clock.pll_10mhz import Pll10Mhz
from quietbore_gateware.front_end.clock.steering import (
    ADC_HZ,
    FRACTION_BITS,
    HIDDEN_BITS,
    PHASE_BITS,
    TRIM_FRACTION_BITS,
    Trim,
)
from quietbore_gateware.front_end.clock.trigger_loop import TriggerLoop
from quietbore_gateware.layouts import Settings, register_ports
from quietbore_gateware.lib.fixed_point import within

PULL_RANGE = 800e-6  # at least; it is rounded up to a power of two steps
_PPB_FRACTION_BITS = 15

ClockReadings = register_ports(
    [Register.LOCK_STATE, Register.LOCK_SOURCE, Register.CLOCK_OFFSET, Register.REFERENCE_PRESENT]
)


class ClockLock(wiring.Component):
    """A numerically controlled oscillator at 2.048 MHz, and the two loops that steer it.

    Only its frequency is ever changed, so `adc_clock` has no glitch whatever the sources do. Its
    edges fall on those of `sync`. The 10 MHz comes as the clock of a reset-less domain named
    `reference`, and may stop at any time.

    Parameters
    ----------
    clock_hz : float
        The frequency of `sync`.
    min_tr : float
        Seconds without a trigger before one counts as a volume's.

    Members
    -------
    settings : In(Settings)
        Reads CLOCK_SOURCE and ADC_RATE.
    trigger : In(1)
        A pulse of one cycle for each scanner trigger.
    adc_clock : Out(1)
        The ADCs' 2.048 MHz.
    readings : Out(ClockReadings)
        LOCK_STATE, LOCK_SOURCE, CLOCK_OFFSET (in ppb) and REFERENCE_PRESENT.
    """

    settings: In(Settings)
    trigger: In(1)
    adc_clock: Out(1)
    readings: Out(ClockReadings)

    def __init__(self, *, clock_hz: float, min_tr: float = 0.25) -> None:
        self._clock_hz, self._min_tr = clock_hz, min_tr
        super().__init__()

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        choice, readings = self.settings.clock_source, self.readings
        m.submodules.pll = pll = Pll10Mhz(clock_hz=self._clock_hz)
        m.submodules.triggers = triggers = TriggerLoop(clock_hz=self._clock_hz, min_tr=self._min_tr)

        nominal = round(2**FRACTION_BITS * ADC_HZ / self._clock_hz)
        range_bits = round(nominal * PULL_RANGE).bit_length()
        phase, step = Signal(HIDDEN_BITS + PHASE_BITS), Signal(FRACTION_BITS, init=nominal)
        frequency, trim = Signal(Trim), Signal(Trim)
        offset, total_offset = (
            Signal(signed(range_bits + 1)),
            Signal(signed(len(pll.proportional) + 2)),
        )
        m.d.comb += [
            self.adc_clock.eq(phase[FRACTION_BITS - 1]),
            pll.loop.phase.eq(phase[HIDDEN_BITS:]),
            triggers.loop.phase.eq(phase[HIDDEN_BITS:]),
            triggers.trigger.eq(self.trigger),
            triggers.adc_rate.eq(self.settings.adc_rate),
            readings.reference_present.eq(pll.present),
        ]
        m.d.sync += [
            trim.eq(pll.loop.trim | triggers.loop.trim),
            frequency.eq(frequency - trim),
            offset.eq(frequency >> TRIM_FRACTION_BITS),
            total_offset.eq(offset - pll.proportional),
            step.eq(nominal + total_offset),
            phase.eq(phase + step),
        ]

        ppb = Signal(signed(len(readings.clock_offset) + _PPB_FRACTION_BITS))
        m.d.sync += ppb.eq(offset * round(2**_PPB_FRACTION_BITS * 1e9 / nominal))
        m.d.comb += readings.clock_offset.eq(ppb >> _PPB_FRACTION_BITS)

        # A loop that leaves the pull range starts again from the crystal's own frequency.
        free = Signal()
        in_range = within(frequency, range_bits + TRIM_FRACTION_BITS)
        automatic = Mux(pll.present, ClockSource.REFERENCE, ClockSource.TRIGGERS)
        source = Mux(choice == ClockSource.AUTO, automatic, choice)
        m.d.sync += [
            free.eq((choice == ClockSource.FREE) | ~in_range),
            pll.loop.enable.eq(~free & (source == ClockSource.REFERENCE)),
            triggers.loop.enable.eq(~free & (source == ClockSource.TRIGGERS)),
        ]

        with m.If(free):
            m.d.sync += [
                frequency.eq(0),
                readings.lock_state.eq(LockState.FREE),
                readings.lock_source.eq(ClockSource.FREE),
            ]
        for name, each in (ClockSource.REFERENCE, pll), (ClockSource.TRIGGERS, triggers):
            with m.Elif(each.loop.active & each.loop.enable):
                state = Mux(each.loop.locked, LockState.LOCKED, LockState.ACQUIRING)
                m.d.sync += [readings.lock_state.eq(state), readings.lock_source.eq(name)]
        with m.Elif(readings.lock_source != ClockSource.FREE):
            m.d.sync += readings.lock_state.eq(LockState.HOLDING)
        return m
