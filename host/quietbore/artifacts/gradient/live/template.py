"""The running average of the artifact over one cycle. Times are in output samples."""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from quietbore.artifacts.gradient.period import high_band
from quietbore.artifacts.gradient.shrink import (
    TINY,
    principal_waveforms,
    shrink_by_spectra,
    spectra_of,
)
from quietbore.config.gradient import GradientSettings
from quietbore.core.block import Samples
from quietbore.core.ring import RingBuffer
from quietbore.dsp.interpolate import PERIODIC_KERNEL, interpolate_periodic
from quietbore.util.lazy import fft, optimize

WAVEFORMS = 4  # three gradient axes and vibration; more fit more artifact, and more EEG
PRIOR_GAIN_CHANGE = 0.02  # per cycle; more follows larger movements, and fits more noise
KEPT_DEVIATIONS = 6  # cycles that give the noise; more are steadier, but slower to adapt
# Noise estimated from so few cycles is often too low, so shrinkage counts only this share of the
# cycles averaged. Less removes more EEG from the template, and more artifact.
COUNT_DISCOUNT = 0.3
# A heart in step with the scan leaves more in the mean than the deviations show, so the noise is
# boosted below PULSE_HZ. More keeps the pulse artifact out, but drops slow gradient artifact.
PULSE_HZ, PULSE_NOISE_BOOST = 6.0, 3.0
DISTURBED_RATIO = 2.0  # of usual power, above which a cycle weighs less; lower also slows learning
# Successive deviations that correlate like this are artifact, and restart the mean. Lower adapts
# sooner, but discards more good averages.
RESTART_CORRELATION = 0.5
PERIOD_CYCLES = 4  # averaged for the period; more are steadier, but follow clock drift later
# Samples. The linear fit fails above the first; below the second, resampling is not worth its time.
MAX_FINE_SHIFT, MIN_FINE_SHIFT = 0.3, 1e-3
SLIP_PROBES, SLIP_STEP, MAX_SLIP_MISMATCH = 4, 0.5, 0.005  # channels, samples, and a share of power
MAX_CYCLE_MISMATCH = 0.1  # higher rides out more movement, but is slower to see a new sequence


def extract_cycle(history: RingBuffer, origin: float, length: float, size: int) -> Samples:
    """The `length` samples from `origin` as `size` rows, with offset and linear drift removed."""
    phases = np.arange(size + 1) / size
    rows = interpolate_periodic(history.rows, origin + length * phases)
    rows = (rows - phases[:, None] * (rows[-1] - rows[0]))[:-1]
    return rows - rows.mean(axis=0)


def mismatch(cycle: Samples, model: Samples) -> float:
    """The power of the difference over that of `model`, in `high_band`, on the median channel."""
    return float(np.median(_power(high_band(cycle - model)) / _power(high_band(model))))


class _Deviation(NamedTuple):
    """How a cycle differed from the mean."""

    spectra: Samples
    power: Samples
    high_band_power: Samples


class Template:
    """The mean of the cycles of `length` samples from `origin` on, kept in step with the scan.

    A cycle is a whole number of volumes and may begin anywhere in one.
    """

    def __init__(
        self,
        history: RingBuffer,
        origin: float,
        length: float,
        settings: GradientSettings,
        rate: float,
        step: float,
    ) -> None:
        self._history, self.settings = history, settings
        self._shift_limit = settings.shift_limit / step
        self.length = length
        self.origin = origin + length  # of the next cycle to be averaged
        self.mismatch = 0.0
        self.shift, self.correlation, self.accepted = 0.0, 1.0, True  # of the last cycle
        self._first, self._cycles = origin, 1
        self._mean = extract_cycle(history, origin, length, round(length))
        self._waveforms = principal_waveforms(self._mean, WAVEFORMS)
        self._window = deque([self._mean.copy()], maxlen=settings.window)
        self._deviations: deque[_Deviation] = deque(maxlen=KEPT_DEVIATIONS)
        hertz = np.fft.rfftfreq(len(self._mean), 1 / rate)[:, None]
        self._noise_weights = (1 + PULSE_NOISE_BOOST / (1 + (hertz / PULSE_HZ) ** 4)).astype(
            np.float32
        )
        self._last_deviation = high_band(self._mean)  # the mean stands in until there is one
        self._count = 1
        self._variance = 1.0  # of the mean, in units of one cycle's

    @property
    def due(self) -> int:
        """The next `update` needs the samples before this one."""
        return math.ceil(self.origin + self.length + margin(self._shift_limit))

    @property
    def mean_length(self) -> float:
        return (self.origin - self._first) / self._cycles

    @property
    def is_ready(self) -> bool:
        return self._count > 1

    @property
    def averages(self) -> int:
        return len(self._window) or min(self._count, self.settings.averages)

    @property
    def noise(self) -> Samples:
        """Each channel's typical rms in `high_band`, in microvolts."""
        return np.sqrt(np.median([each.high_band_power for each in self._deviations], axis=0))

    def update(self) -> None:
        """Align the next cycle, and average it in if it matches the template."""
        cycle, shift = self._align()
        self.mismatch = mismatch(cycle, self._mean)
        self.shift, self.correlation = shift, float(np.median(_correlations(cycle, self._mean)))
        alike = 100 * self.correlation >= self.settings.correlation_threshold
        self.accepted = alike and self.mismatch < MAX_CYCLE_MISMATCH
        if self.accepted:
            self.origin += shift
            if abs(shift) <= MAX_FINE_SHIFT:
                self.length += shift / min(self._count + 1, PERIOD_CYCLES)
            self._average(cycle)
        self.origin += self.length
        self._cycles += 1

    def update_at(self, origin: float) -> None:
        """The same for a cycle that begins here, in a scan that keeps no period."""
        self.origin, length = origin, self.length
        self.update()
        self.length = length

    def resume(self, stop: int, count: int, limit: int) -> float | None:
        """Find the scan again in the `count` samples before `stop`, if it has only slipped.

        Returns how much later it now comes, which is within `limit`.
        """
        observed = high_band(self._history.read(stop - count, stop))

        def misfit(shift: float) -> float:
            positions = np.arange(stop - count, stop) - self.origin - shift
            model = high_band(interpolate_periodic(probed, positions * len(probed) / self.length))
            return float(np.median(_power(observed - model) / _power(model)))

        step = math.ceil(observed.shape[1] / SLIP_PROBES)
        observed, probed = observed[:, ::step], self._mean[:, ::step].copy()
        near = min(np.arange(-limit, limit + SLIP_STEP, SLIP_STEP), key=misfit)
        best = optimize.minimize_scalar(misfit, bounds=(near - SLIP_STEP, near + SLIP_STEP))
        if best.fun > MAX_SLIP_MISMATCH:
            return None
        # The next cycle to be averaged must begin after the slip.
        skipped = max(math.ceil((stop - count - self.origin) / self.length), 0)
        self.origin += best.x + skipped * self.length
        self._first, self._cycles, self.mismatch = self._first + best.x, self._cycles + skipped, 0.0
        return float(best.x)

    def predict(self, first: int, stop: int) -> tuple[Samples, Samples]:
        """The artifact at these samples, (time, channel), and its principal waveforms there."""
        artifact, waveforms = self.cycle()
        positions = (np.arange(first, stop) - self.origin) * len(artifact) / self.length
        both = interpolate_periodic(np.hstack([artifact, waveforms]), positions)
        return both[:, : artifact.shape[1]], both[:, artifact.shape[1] :]

    def cycle(self) -> tuple[Samples, Samples]:
        """The same over one cycle, from its origin."""
        if self.settings.window:
            artifact = sum(self._window, np.zeros(self._mean.shape)) / len(self._window)
        else:
            spectra = np.array([each.spectra for each in self._deviations])
            artifact = shrink_by_spectra(self._mean, spectra, COUNT_DISCOUNT / self._variance)
        self._waveforms = principal_waveforms(artifact, WAVEFORMS)
        return artifact, self._waveforms

    def _align(self) -> tuple[Samples, float]:
        """The next cycle, and how much later than expected it came."""
        size = len(self._mean)
        cycle, shift = extract_cycle(self._history, self.origin, self.length, size), 0.0
        if self._shift_limit:
            shift = _best_shift(cycle, self._mean, self._shift_limit)
            cycle = extract_cycle(self._history, self.origin + shift, self.length, size)
        spectrum = fft.rfft(self._mean, axis=0) * np.fft.rfftfreq(size)[:, None]
        slope = fft.irfft(2j * np.pi * spectrum, size, axis=0)
        # What a change of gain could explain says nothing about time.
        basis = np.linalg.qr(high_band(self._waveforms))[0]
        slope, deviation = high_band(slope), high_band(cycle - self._mean)
        slope -= basis @ (basis.T @ slope)
        weighted = slope / _power(deviation)
        fitted = -np.sum(weighted * deviation) / (np.sum(weighted * slope) + TINY)
        fine = float(np.clip(fitted, -MAX_FINE_SHIFT, MAX_FINE_SHIFT))
        if abs(fine) > MIN_FINE_SHIFT:
            cycle = extract_cycle(self._history, self.origin + shift + fine, self.length, size)
        return cycle, shift + fine

    def _average(self, cycle: Samples) -> None:
        self._window.append(cycle)
        self._mean += self._change_of_gain(cycle - self._mean)
        deviation = cycle - self._mean
        channel_weights = np.ones(cycle.shape[1])
        if self._deviations:
            typical = np.median([each.power for each in self._deviations], axis=0)
            channel_weights = np.minimum(
                DISTURBED_RATIO * typical * (1 + self._variance) / _power(deviation), 1
            )
            if (
                np.median(_correlations(high_band(deviation), self._last_deviation))
                > RESTART_CORRELATION
            ):
                self._count, channel_weights = 1, np.ones_like(channel_weights)
        kept = deviation * np.sqrt(channel_weights / (1 + self._variance))
        self._last_deviation, spectra = high_band(kept), self._noise_weights * spectra_of(kept)
        self._deviations.append(_Deviation(spectra, _power(kept), _power(self._last_deviation)))
        self._count += 1
        weight = 1 / min(self._count, self.settings.averages)
        self._mean += weight * channel_weights * deviation
        self._variance = (1 - weight) ** 2 * self._variance + weight**2

    def _change_of_gain(self, deviation: Samples) -> Samples:
        """What in a deviation is the same waveforms at other gains: a ridge regression."""
        regressors, observed = high_band(self._waveforms), high_band(deviation)
        eigenvalues, eigenvectors = np.linalg.eigh(regressors.T @ regressors)
        gains = (
            (regressors @ eigenvectors).T
            @ observed
            / (eigenvalues[:, None] + _power(observed) / PRIOR_GAIN_CHANGE**2)
        )
        if self._deviations:  # a channel that is disturbed in other ways tells little
            unexplained = _power(observed - regressors @ eigenvectors @ gains)
            gains *= np.minimum(
                DISTURBED_RATIO * (1 + self._variance) * self.noise**2 / unexplained, 1
            )
        return self._waveforms @ eigenvectors @ gains


def margin(shift_limit: float) -> int:
    """The samples that are read on each side of a cycle."""
    return PERIODIC_KERNEL.reach + 1 + math.ceil(shift_limit)


def _best_shift(cycle: Samples, model: Samples, limit: float) -> float:
    """The delay of `cycle`, within `limit`, at which it correlates best with `model`."""
    spectra = [np.fft.rfft(high_band(each), len(model), axis=0) for each in (cycle, model)]
    cross = np.sum(spectra[0] * spectra[1].conj(), axis=1)
    steps_per_sample = 10
    shifts = np.arange(-int(steps_per_sample * limit), int(steps_per_sample * limit) + 1)
    correlation = np.fft.irfft(cross, steps_per_sample * len(model)).take(shifts, mode="wrap")
    return float(shifts[correlation.argmax()] / steps_per_sample)


def _power(samples: Samples) -> Samples:
    return np.einsum("tc,tc->c", samples, samples) / len(samples) + TINY


def _correlations(first: Samples, second: Samples) -> Samples:
    return (
        np.einsum("tc,tc->c", first, second) / len(first) / np.sqrt(_power(first) * _power(second))
    )
