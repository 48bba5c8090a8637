"""What stands in for the ADCs, the clock lock and the trigger input in the virtual rack."""

import statistics
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from quietbore.config.rack import RackSettings
from quietbore.protocol import FULL_SCALE, Register
from quietbore.protocol.frames import MICROVOLTS_PER_COUNT
from quietbore.protocol.registers import (
    ADC_REFERENCE_MICROVOLTS,
    GAINS,
    IMPEDANCE_HZ,
    IMPEDANCE_NANOAMPS,
    LEADS_OFF,
    TEST_SIGNAL_MICROVOLTS,
    AdcInput,
    ClockSource,
    LeadOff,
    LockState,
)
from quietbore.rack.doctor.noise import typical_noise
from quietbore.rack.model.stage import digitise
from quietbore_sim.rack.core import FpgaCore, Readings

TEST_SIGNAL_HZ = 2.048e6 / 2**21
ELECTRODE_KILOHMS, ELECTRODE_OFFSET_MICROVOLTS = 10.0, 50_000
OPEN_LEAD_KILOHMS = 650.0  # the filter's capacitors take the current


@dataclass
class Faults:
    """What is wrong with the rack. It may change while the rack runs. All count from 0."""

    dead_channels: tuple[int, ...] = ()
    silent_chips: tuple[int, ...] = ()
    leads_off: tuple[int, ...] = ()
    misread_chips: tuple[int, ...] = ()
    good_points: tuple[int, ...] = (6, 7, 8)  # sample points at which DOUT is valid
    noise_microvolts: dict[int, float] = field(default_factory=dict)  # rms, by channel
    electrode_kilohms: dict[int, float] = field(default_factory=dict)
    current_error: float = 0.0  # of the impedance current, as a fraction
    interference_microvolts: float = 0.0  # rms, while that current flows
    no_reference: bool = False
    no_lock: bool = False
    no_trigger: bool = False
    no_mcu: bool = False


class FrontEnd:
    """Applies the ADC settings and the faults to a signal, and fills in the status registers.

    The signal sets the rate, whatever ADC_RATE says. It has no clock error, so the lock is ideal.
    Impedances are measured with the scanner idle, so the signal is then left out.
    """

    def __init__(self, core: FpgaCore, rate: float, inputs: int) -> None:
        self.faults = Faults()
        self._core, self._rate, self._inputs = core, rate, inputs
        self._samples = self._triggers = 0
        self._random = np.random.default_rng(0)

    def convert(self, readings: Readings) -> Readings:
        """What the ADCs give for readings that were taken at the usual gain."""
        faults, setting = self.faults, self._core.setting
        counts, marks = readings.counts[:, : setting(Register.CHANNELS)], readings.marks.copy()
        times = (self._samples + np.arange(len(counts)))[:, None] / self._rate
        self._samples += len(counts)
        microvolts = {
            AdcInput.ELECTRODES: lambda: (
                self._excited(times, counts.shape[1])
                if setting(Register.LEAD_OFF) == LeadOff.IMPEDANCE
                else counts * MICROVOLTS_PER_COUNT
            ),
            AdcInput.SHORTED: lambda: self._noise(*counts.shape),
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
        off = sum(1 << n for n in faults.leads_off) * (
            self._core.setting(Register.LEAD_OFF) == LeadOff.DETECT
        )
        good = faults.good_points
        found = statistics.median_low(good) if good else 0
        forced = self._core.setting(Register.ADC_SAMPLE_POINT)
        for register, value in {
            Register.SAMPLE_RATE: round(self._rate),
            Register.RANGE_MICROVOLTS: self._range(),
            Register.INPUTS: 0 if forced and forced not in good else self._inputs,
            Register.ADC_POINT_IN_USE: forced or found,
            Register.ADC_WINDOW: sum(1 << point for point in good),
            Register.ADC_MISREAD: sum(1 << chip for chip in faults.misread_chips),
            Register.ADC_READY: 1,
            Register.LOCK_STATE: LockState.LOCKED if locked else LockState.FREE,
            Register.LOCK_SOURCE: source if locked else ClockSource.FREE,
            Register.REFERENCE_PRESENT: not faults.no_reference,
            Register.TRIGGER_COUNT: self._triggers,
            Register.ADC_MISSING: sum(1 << chip for chip in faults.silent_chips),
            **{word: off >> 32 * n & 0xFFFFFFFF for n, word in enumerate(LEADS_OFF)},
        }.items():
            self._core.report(register, int(value))

    def _noise(self, samples: int, channels: int) -> NDArray[np.float64]:
        typical = typical_noise(self._rate, GAINS[self._core.setting(Register.ADC_GAIN)])
        rms = [self.faults.noise_microvolts.get(n, typical) for n in range(channels)]
        return self._random.normal(0, rms, (samples, channels))

    def _excited(self, times: NDArray[np.float64], channels: int) -> NDArray[np.float64]:
        """The current's square wave across each lead, less the harmonics that would alias."""
        faults = self.faults
        electrodes = dict.fromkeys(range(channels), ELECTRODE_KILOHMS) | faults.electrode_kilohms
        electrodes |= dict.fromkeys(faults.leads_off, OPEN_LEAD_KILOHMS)
        kilohms = RackSettings().series_kilohms + np.array([electrodes[n] for n in range(channels)])
        odd = np.arange(1, self._rate / 2 / IMPEDANCE_HZ, 2)
        square = 4 / np.pi * (np.sin(2 * np.pi * IMPEDANCE_HZ * odd * times) / odd).sum(axis=1)
        wave = np.outer(square, IMPEDANCE_NANOAMPS * (1 + faults.current_error) * kilohms)
        interference = self._random.normal(0, faults.interference_microvolts, wave.shape)
        return ELECTRODE_OFFSET_MICROVOLTS + wave + interference + self._noise(*wave.shape)

    def _range(self) -> int:
        return ADC_REFERENCE_MICROVOLTS // GAINS[self._core.setting(Register.ADC_GAIN)]
