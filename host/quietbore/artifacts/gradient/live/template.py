"""The artifact over one cycle, learnt a cycle at a time. Times are in output samples."""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

import numpy as np
from scipy import fft

from quietbore.artifacts.gradient.period import high_band
from quietbore.artifacts.gradient.shrink import principal_waveforms, shrink_by_spectra, spectra_of
from quietbore.config.gradient import GradientSettings
from quietbore.core.block import Samples
from quietbore.core.ring import RingBuffer
from quietbore.dsp.interpolate import PERIODIC_KERNEL, interpolate_periodic

WAVEFORMS = 4
MOVEMENT = 0.02  # the change of gain to be expected of one
KEPT_DEVIATIONS = 6
# Noise judged from so few cycles is often too low, so shrinkage counts only this share of them.
CAUTION = 0.3
# A heart that keeps time with the scan leaves more in the mean than the scatter shows, so below
# PULSE_HZ, where gradients induce little, the scatter counts for more.
PULSE_HZ, PULSE_DOUBT = 6.0, 3.0
DISTURBED = 2.0  # times its usual power, beyond which a channel's cycle counts for less
REPEATING = 0.5  # residuals that correlate like this are artifact that the mean lacks
PERIOD_CYCLES = 4  # over which the period is averaged
LARGEST_SLIP, SMALLEST_SLIP = 0.3, 1e-3  # samples
MAX_CYCLE_MISMATCH = 0.1  # a mismatch beyond this is not the same scan
TINY = 1e-12


def extract_cycle(history: RingBuffer, origin: float, length: float, size: int) -> Samples:
    """A cycle as `size` rows, less its level and its rise, to which the artifact adds nothing."""
    phases = np.arange(size + 1) / size
    rows = interpolate_periodic(history.rows, origin + length * phases)
    rows = (rows - phases[:, None] * (rows[-1] - rows[0]))[:-1]
    return rows - rows.mean(axis=0)


def mismatch(cycle: Samples, model: Samples) -> float:
    """The share of the edges' power that differs, on the median channel."""
    return float(np.median(_power(high_band(cycle - model)) / _power(high_band(model))))


class _Deviation(NamedTuple):
    """How a cycle differed from the mean."""

    spectra: Samples
    power: Samples
    edge_power: Samples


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
        self.origin = origin + length  # of the cycle to be learnt next
        self.mismatch = 0.0
        self.slip, self.correlation, self.accepted = 0.0, 1.0, True  # of the last cycle
        self._first, self._cycles = origin, 1
        self._mean = extract_cycle(history, origin, length, round(length))
        self._waveforms = principal_waveforms(self._mean, WAVEFORMS)
        self._window = deque([self._mean.copy()], maxlen=settings.window)
        self._deviations: deque[_Deviation] = deque(maxlen=KEPT_DEVIATIONS)
        hertz = np.fft.rfftfreq(len(self._mean), 1 / rate)[:, None]
        self._doubt = (1 + PULSE_DOUBT / (1 + (hertz / PULSE_HZ) ** 4)).astype(np.float32)
        self._last_edges = high_band(self._mean)  # of the last deviation, once there is one
        self._count = 1
        self._variance = 1.0  # of the mean, in units of one cycle's

    @property
    def due(self) -> int:
        """The next cycle can be learnt once the samples before this one are in."""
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
        """Each channel's usual rms in the band of the edges."""
        return np.sqrt(np.median([each.edge_power for each in self._deviations], axis=0))

    def learn(self) -> None:
        cycle, slip = self._align()
        self.mismatch = mismatch(cycle, self._mean)
        self.slip, self.correlation = slip, float(np.median(_correlations(cycle, self._mean)))
        alike = 100 * self.correlation >= self.settings.correlation_threshold
        self.accepted = alike and self.mismatch < MAX_CYCLE_MISMATCH
        if self.accepted:
            self.origin += slip
            if abs(slip) <= LARGEST_SLIP:
                self.length += slip / min(self._count + 1, PERIOD_CYCLES)
            self._average(cycle)
        self.origin += self.length
        self._cycles += 1

    def predict(self, first: int, stop: int) -> tuple[Samples, Samples]:
        """The artifact at these samples, and the waveforms that a change of gain would add."""
        if self.settings.window:
            artifact = sum(self._window, np.zeros(self._mean.shape)) / len(self._window)
        else:
            spectra = np.array([each.spectra for each in self._deviations])
            artifact = shrink_by_spectra(self._mean, spectra, CAUTION / self._variance)
        self._waveforms = principal_waveforms(artifact, WAVEFORMS)
        places = (np.arange(first, stop) - self.origin) * len(artifact) / self.length
        both = interpolate_periodic(np.hstack([artifact, self._waveforms]), places)
        return both[:, : artifact.shape[1]], both[:, artifact.shape[1] :]

    def _align(self) -> tuple[Samples, float]:
        """The next cycle, and how much later than expected it came."""
        size = len(self._mean)
        cycle, slip = extract_cycle(self._history, self.origin, self.length, size), 0.0
        if self._shift_limit:
            slip = _best_shift(cycle, self._mean, self._shift_limit)
            cycle = extract_cycle(self._history, self.origin + slip, self.length, size)
        spectrum = fft.rfft(self._mean, axis=0) * np.fft.rfftfreq(size)[:, None]
        slope = fft.irfft(2j * np.pi * spectrum, size, axis=0)
        # What a change of gain could explain says nothing about time.
        basis = np.linalg.qr(high_band(self._waveforms))[0]
        slope, deviation = high_band(slope), high_band(cycle - self._mean)
        slope -= basis @ (basis.T @ slope)
        weighted = slope / _power(deviation)
        fitted = -np.sum(weighted * deviation) / (np.sum(weighted * slope) + TINY)
        fine = float(np.clip(fitted, -LARGEST_SLIP, LARGEST_SLIP))
        if abs(fine) > SMALLEST_SLIP:
            cycle = extract_cycle(self._history, self.origin + slip + fine, self.length, size)
        return cycle, slip + fine

    def _average(self, cycle: Samples) -> None:
        self._window.append(cycle)
        self._mean += self._change_of_gain(cycle - self._mean)
        deviation = cycle - self._mean
        trust = np.ones(cycle.shape[1])
        if self._deviations:
            usual = np.median([each.power for each in self._deviations], axis=0)
            trust = np.minimum(DISTURBED * usual * (1 + self._variance) / _power(deviation), 1)
            if np.median(_correlations(high_band(deviation), self._last_edges)) > REPEATING:
                self._count, trust = 1, np.ones_like(trust)
        kept = deviation * np.sqrt(trust / (1 + self._variance))
        self._last_edges, spectra = high_band(kept), self._doubt * spectra_of(kept)
        self._deviations.append(_Deviation(spectra, _power(kept), _power(self._last_edges)))
        self._count += 1
        weight = 1 / min(self._count, self.settings.averages)
        self._mean += weight * trust * deviation
        self._variance = (1 - weight) ** 2 * self._variance + weight**2

    def _change_of_gain(self, deviation: Samples) -> Samples:
        """What in a deviation is the same waveforms at other gains: a ridge regression."""
        regressors, seen = high_band(self._waveforms), high_band(deviation)
        sizes, axes = np.linalg.eigh(regressors.T @ regressors)
        gains = (regressors @ axes).T @ seen / (sizes[:, None] + _power(seen) / MOVEMENT**2)
        if self._deviations:  # a channel that is disturbed in other ways tells little
            unexplained = _power(seen - regressors @ axes @ gains)
            gains *= np.minimum(DISTURBED * (1 + self._variance) * self.noise**2 / unexplained, 1)
        return self._waveforms @ axes @ gains


def margin(shift_limit: float) -> int:
    """The samples that are read on each side of a cycle."""
    return PERIODIC_KERNEL.reach + 1 + math.ceil(shift_limit)


def _best_shift(cycle: Samples, model: Samples, limit: float) -> float:
    """The delay of `cycle`, within `limit`, at which it correlates best with `model`."""
    spectra = [np.fft.rfft(high_band(each), len(model), axis=0) for each in (cycle, model)]
    cross = np.sum(spectra[0] * spectra[1].conj(), axis=1)
    fine = 10
    shifts = np.arange(-int(fine * limit), int(fine * limit) + 1)
    correlation = np.fft.irfft(cross, fine * len(model)).take(shifts, mode="wrap")
    return float(shifts[correlation.argmax()] / fine)


def _power(samples: Samples) -> Samples:
    return np.einsum("tc,tc->c", samples, samples) / len(samples) + TINY


def _correlations(first: Samples, second: Samples) -> Samples:
    return (
        np.einsum("tc,tc->c", first, second) / len(first) / np.sqrt(_power(first) * _power(second))
    )
