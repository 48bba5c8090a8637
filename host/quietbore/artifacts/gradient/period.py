"""Finding a scan, and how often it repeats, from the signal alone."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from quietbore.core.block import Samples

# Scanning moves the signal this far in one step on a third of the channels, which EEG does not.
MIN_STEP_MICROVOLTS, STEP_SECONDS = 40.0, 0.002
MAINS_SECONDS = 0.0205  # whatever repeats this fast is hum
LONGEST_SLICE_SECONDS = 0.3  # a lone edge that repeats more slowly is a heartbeat or a stimulus
WORST_MISMATCH, WORST_SLICE_MISMATCH = 0.05, 0.6
MAX_CHANNELS = 6
LAGS_PER_SAMPLE = 16
PRECISION = 2e-5  # of a mismatch read between those lags


@dataclass(frozen=True)
class Period:
    """The signal repeats every `length` samples, but for a share `mismatch` of its edges' power.

    Slices that are all alike and evenly spaced leave no sign of where a volume ends. The period
    is then one slice, and `slices` is 1.
    """

    length: float
    slices: int
    mismatch: float


def high_band(samples: Samples) -> Samples:
    """The band in which the artifact dwarfs the EEG. The result is three samples shorter."""
    return np.diff(samples[2:] - samples[:-2], axis=0)


def has_steep_edges(samples: Samples, rate: float) -> bool:
    """Whether a stretch of shape (time, channel) has edges that could be a scanner's."""
    lag = max(round(STEP_SECONDS * rate), 1)
    if len(samples) <= lag:
        return False
    steps = np.abs(samples[lag:] - samples[:-lag]).max(axis=0)
    return bool(np.mean(steps > MIN_STEP_MICROVOLTS) >= 1 / 3)


def find_period(samples: Samples, rate: float) -> Period | None:
    """The period of the scan in a band-limited stretch of EEG channels, or None if there is none.

    The stretch must hold at least two volumes: its second half is compared with what came before.
    """
    half = len(samples) // 2
    if half < 8 or not has_steep_edges(samples[half:], rate):
        return None
    signal = high_band(samples[:, _typical_channels(samples[half:])])
    lags, mismatches = _dips(signal)
    if not len(lags) or mismatches.min() > WORST_MISMATCH:
        return None
    # Every multiple of the period fits about as well as the period does.
    best = np.argmax(mismatches <= 2 * max(mismatches.min(), 0) + PRECISION)
    length = float(lags[best])
    shorter = (lags > MAINS_SECONDS * rate / 2) & (lags < 0.55 * length)
    slices = _count_slices(signal, length, lags[shorter], mismatches[shorter])
    hums = np.any(mismatches[lags < MAINS_SECONDS * rate] < WORST_MISMATCH)
    if hums or (slices == 1 and length > LONGEST_SLICE_SECONDS * rate):
        return None
    return Period(length, slices, max(float(mismatches[best]), 0.0))


def _typical_channels(samples: Samples) -> list[int]:
    """A few from the upper middle by power, so neither a dead lead nor a wild one."""
    order = np.argsort(np.mean(np.diff(samples, axis=0) ** 2, axis=0))
    stop = len(order) - len(order) // 5
    return order[max(stop - MAX_CHANNELS, 0) : stop].tolist()


def _dips(signal: Samples) -> tuple[Samples, Samples]:
    """The lags at which the second half of `signal` differs least from its past, and how much."""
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
    at = np.flatnonzero((here < before) & (here <= after) & (here < WORST_SLICE_MISMATCH))
    slope, bend = (after - before)[at] / 2, (after + before - 2 * here)[at]
    return (at + 1 - slope / bend) / LAGS_PER_SAMPLE, here[at] - slope**2 / bend / 2


def _count_slices(signal: Samples, length: float, lags: Samples, mismatches: Samples) -> int:
    """How many times the strongest shorter rhythm fits into the part of a volume that is loud."""
    if not len(lags):
        return 1
    spacing = lags[np.argmax(mismatches <= 1.5 * mismatches.min() + 0.05)]
    power = np.sum(signal[-round(length) :] ** 2, axis=1)
    level = ndimage.uniform_filter1d(power, round(spacing), mode="wrap")
    usual = np.median(level[level > level.max() / 4])
    silent = ndimage.binary_opening(level < usual / 2, np.ones(max(round(spacing / 2), 1)))
    return max(round(np.sum(~silent) / spacing), 1)
