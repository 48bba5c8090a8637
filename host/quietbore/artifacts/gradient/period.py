"""Detecting a scan, and measuring its period, from the signal alone."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from quietbore.core.block import Samples
from quietbore.dsp.interpolate import resample
from quietbore.dsp.vibration import resembles_vibration
from quietbore.util.lazy import fft, ndimage

# Gradients move a third of the channels this far in this time, and EEG does not. A smaller step
# finds weaker scans, but searches more often in vain.
MIN_STEP_MICROVOLTS, STEP_SECONDS = 40.0, 0.002
MAINS_SECONDS = 0.0205  # just over a 50 Hz cycle; whatever repeats faster is taken for mains hum
MAX_SLICE_SECONDS = 0.3  # longer admits slower slices, but also a paced heart or a stimulus
# Higher accepts noisier scans, and slices that are less alike, but also chance repeats.
MAX_MISMATCH, MAX_SLICE_MISMATCH = 0.05, 0.6
SHARED_WAVEFORMS, MIN_SHARED = 5, 0.75  # the axes' and vibration's, and their share of the power
MAX_INTERFERENCE_MICROVOLTS = 1500.0  # in `high_band`, on the median channel
MIN_SECOND_AXIS = 0.5  # the share of another waveform's power that repeats
MAX_CHANNELS = 6  # more average out more noise, and take longer
LAGS_PER_SAMPLE = 16  # more locate the period more exactly, with a longer FFT
MISMATCH_PRECISION = 2e-5  # the error of interpolating between those lags; closer fits are ties
HIGH_BAND_DELAY = 3  # the samples that `high_band` drops


@dataclass(frozen=True)
class Period:
    """The signal repeats every `length` samples.

    `mismatch` is the share of the power in `high_band` that does not repeat. Identical, evenly
    spaced slices do not show where a volume ends: the period is then one slice, and `slices` is 1.
    """

    length: float
    slices: int
    mismatch: float


def high_band(samples: Samples) -> Samples:
    """Band-pass by two differences, to where the artifact dwarfs the EEG. Drops three samples."""
    return np.diff(samples[2:] - samples[:-2], axis=0)


def has_steep_edges(samples: Samples, rate: float) -> bool:
    """Whether microvolts of shape (time, channel), at `rate` Hz, have gradient-like edges."""
    lag = max(round(STEP_SECONDS * rate), 1)
    if len(samples) <= lag:
        return False
    steps = np.abs(samples[lag:] - samples[:-lag]).max(axis=0)
    return bool(np.mean(steps > MIN_STEP_MICROVOLTS) >= 1 / 3)


def has_gradient_axes(samples: Samples, repeat: Samples) -> bool:
    """Whether a stretch and its `repeat` have a few waveforms, which the channels share.

    Each channel of junk has its own. Interference has one alone, and is smaller than most scans.
    """
    fast, again = high_band(samples), high_band(repeat)
    sizes = np.sqrt(np.sum(fast**2, axis=0) + 1e-9)
    powers, maps = np.linalg.eigh((fast / sizes).T @ (fast / sizes))
    if powers[-SHARED_WAVEFORMS:].sum() < MIN_SHARED * powers.sum():
        return False
    is_large = np.median(np.abs(fast).max(axis=0)) > MAX_INTERFERENCE_MICROVOLTS
    if is_large or round(powers.sum()) <= SHARED_WAVEFORMS:  # that sum counts the live channels
        return True
    fast, again = (each / sizes @ maps[:, -SHARED_WAVEFORMS:-1] for each in (fast, again))
    alike = np.sum(fast * again, axis=0) ** 2 / (
        np.sum(fast**2, axis=0) * np.sum(again**2, axis=0) + 1e-18
    )
    return bool(alike.max() > MIN_SECOND_AXIS)


def find_period(samples: Samples, rate: float) -> Period | None:
    """The period of the scan in `samples`, or None if there is no scan.

    `samples` is band-limited EEG in microvolts, of shape (time, channel), at `rate` Hz. It must
    hold at least two volumes, since its second half is compared with what came before.
    """
    half = len(samples) // 2
    if half < 8 or not has_steep_edges(samples[half:], rate):
        return None
    signal = high_band(samples[:, _typical_channels(samples[half:])])
    lags, mismatches = _mismatch_minima(signal)
    if not len(lags) or mismatches.min() > MAX_MISMATCH:
        return None
    if resembles_vibration(samples[half:], rate):
        return None
    # Every multiple of the period fits about as well as the period does.
    best = np.argmax(mismatches <= 2 * max(mismatches.min(), 0) + MISMATCH_PRECISION)
    length = float(lags[best])
    if not has_gradient_axes(
        samples[-half:], resample(samples, len(samples) - half - length, half)
    ):
        return None
    shorter = (lags > MAINS_SECONDS * rate / 2) & (lags < 0.55 * length)
    slices = _count_slices(signal, length, lags[shorter], mismatches[shorter])
    is_mains = np.any(mismatches[lags < MAINS_SECONDS * rate] < MAX_MISMATCH)
    if is_mains or (slices == 1 and length > MAX_SLICE_SECONDS * rate):
        return None
    return Period(length, slices, max(float(mismatches[best]), 0.0))


def _typical_channels(samples: Samples) -> list[int]:
    """A few columns of above-average power, which leaves out dead and very noisy leads."""
    order = np.argsort(np.mean(np.diff(samples, axis=0) ** 2, axis=0))
    stop = len(order) - len(order) // 5
    return order[max(stop - MAX_CHANNELS, 0) : stop].tolist()


def _mismatch_minima(signal: Samples) -> tuple[Samples, Samples]:
    """The lags, in samples, at which the mismatch has a local minimum, and its value at each."""
    half = len(signal) // 2
    size = fft.next_fast_len(len(signal), real=True)
    # The taper makes the sums below smooth in the lag, so they can be read between samples.
    inside = np.minimum(np.arange(len(signal)) - half, np.arange(len(signal))[::-1])
    taper = np.sin(np.pi / 2 * np.clip(inside / min(half / 4, 64), 0, 1)) ** 2
    power = np.sum(signal**2, axis=1)

    def correlate(recent: Samples, past: Samples) -> Samples:
        cross = fft.rfft(recent, size, axis=0) * fft.rfft(past, size, axis=0).conj()
        fine = fft.irfft(cross.sum(axis=1), size * LAGS_PER_SAMPLE)
        return LAGS_PER_SAMPLE * fine[: half * LAGS_PER_SAMPLE]

    total = taper @ power + correlate(taper[:, None], power[:, None])
    mismatch = 1 - 2 * correlate(taper[:, None] * signal, signal) / np.maximum(total, 1e-9)
    before, here, after = mismatch[:-2], mismatch[1:-1], mismatch[2:]
    at = np.flatnonzero((here < before) & (here <= after) & (here < MAX_SLICE_MISMATCH))
    slope, curvature = (after - before)[at] / 2, (after + before - 2 * here)[at]
    return (at + 1 - slope / curvature) / LAGS_PER_SAMPLE, here[at] - slope**2 / curvature / 2


def _count_slices(signal: Samples, length: float, lags: Samples, mismatches: Samples) -> int:
    """How many times the best-fitting of the shorter `lags` fits into a volume's active part."""
    if not len(lags):
        return 1
    spacing = lags[np.argmax(mismatches <= 1.5 * mismatches.min() + 0.05)]
    power = np.sum(signal[-round(length) :] ** 2, axis=1)
    level = ndimage.uniform_filter1d(power, round(spacing), mode="wrap")
    typical = np.median(level[level > level.max() / 4])
    silent = ndimage.binary_opening(level < typical / 2, np.ones(max(round(spacing / 2), 1)))
    return max(round(np.sum(~silent) / spacing), 1)
