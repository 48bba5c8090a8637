"""What stands in for the ADCs, the clock lock and the trigger input in the virtual rack."""

from dataclasses import dataclass

import numpy as np

from quietbore.protocol import FULL_SCALE, Register
from quietbore.protocol.frames import MICROVOLTS_PER_COUNT
from quietbore.protocol.registers import (
    ADC_REFERENCE_MICROVOLTS,
    GAINS,
    LEADS_OFF,
    TEST_SIGNAL_MICROVOLTS,
    AdcInput,
    ClockSource,
    LockState,
)
from quietbore.rack.model.stage import digitise
from quietbore_sim.rack.core import FpgaCore, Readings

TEST_SIGNAL_HZ = 2.048e6 / 2**21


@dataclass
class Faults:
    """What is wrong with the rack. It may change while the rack runs. All count from 0."""

    dead_channels: tuple[int, ...] = ()
    silent_chips: tuple[int, ...] = ()
    leads_off: tuple[int, ...] = ()
    no_reference: bool = False
    no_lock: bool = False
    no_trigger: bool = False
    no_mcu: bool = False


class FrontEnd:
    """Applies the ADC settings and the faults to a signal, and fills in the status registers.

    The signal sets the rate, whatever ADC_RATE says. It has no clock error, so the lock is ideal.
    """

    def __init__(self, core: FpgaCore, rate: float, inputs: int) -> None:
        self.faults = Faults()
        self._core, self._rate, self._inputs = core, rate, inputs
        self._samples = self._triggers = 0

    def convert(self, readings: Readings) -> Readings:
        """What the ADCs give for readings that were taken at the usual gain."""
        faults, setting = self.faults, self._core.setting
        counts, marks = readings.counts[:, : setting(Register.CHANNELS)], readings.marks.copy()
        times = (self._samples + np.arange(len(counts)))[:, None] / self._rate
        self._samples += len(counts)
        microvolts = {
            AdcInput.ELECTRODES: lambda: counts * MICROVOLTS_PER_COUNT,
            AdcInput.SHORTED: lambda: np.zeros(counts.shape),
            AdcInput.TEST_SIGNAL: lambda: np.broadcast_to(
                np.where(times * TEST_SIGNAL_HZ % 1 < 0.5, 1.0, -1.0) * TEST_SIGNAL_MICROVOLTS,
                counts.shape,
            ),
        }[AdcInput(setting(Register.ADC_INPUT))]()
        counts = digitise(microvolts, self._range() / (FULL_SCALE + 1))

        channels = np.arange(counts.shape[1])
        if faults.dead_channels or faults.silent_chips:
            silent = np.isin(channels // 8, faults.silent_chips)
            counts[:, silent | np.isin(channels, faults.dead_channels)] = 0
            marks["fault"] |= silent.any()
        marks["trigger"] &= not faults.no_trigger
        self._triggers += int(marks["trigger"].sum())
        return Readings(counts, marks)

    def report(self) -> None:
        faults, source = self.faults, self._core.setting(Register.CLOCK_SOURCE)
        if source == ClockSource.AUTO:
            source = ClockSource.TRIGGERS if faults.no_reference else ClockSource.REFERENCE
        present = not faults.no_reference if source == ClockSource.REFERENCE else self._triggers > 1
        locked = present and source != ClockSource.FREE and not faults.no_lock
        off = sum(1 << n for n in faults.leads_off) * self._core.setting(Register.LEAD_OFF)
        for register, value in {
            Register.SAMPLE_RATE: round(self._rate),
            Register.RANGE_MICROVOLTS: self._range(),
            Register.INPUTS: self._inputs,
            Register.ADC_READY: 1,
            Register.LOCK_STATE: LockState.LOCKED if locked else LockState.FREE,
            Register.LOCK_SOURCE: source if locked else ClockSource.FREE,
            Register.REFERENCE_PRESENT: not faults.no_reference,
            Register.TRIGGER_COUNT: self._triggers,
            Register.ADC_MISSING: sum(1 << chip for chip in faults.silent_chips),
            **{word: off >> 32 * n & 0xFFFFFFFF for n, word in enumerate(LEADS_OFF)},
        }.items():
            self._core.report(register, int(value))

    def _range(self) -> int:
        return ADC_REFERENCE_MICROVOLTS // GAINS[self._core.setting(Register.ADC_GAIN)]
