"""The ECG peak detection of Allen et al., NeuroImage 8:229 (1998), on one 10 s period."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from quietbore.artifacts.pulse.sections import Indices
from quietbore.core.block import Samples
from quietbore.dsp import signal

# The values follow the paper, and are not tuned.
PAPER_HZ = 200  # the filters keep, at any rate, the durations that they have at this one
SMOOTHING_TAPS, HIGH_PASS_TAPS, HIGH_PASS_HZ = 3, 25, 20
SECTION_SECONDS = 0.5
QUIET_SECTIONS, NOISY_RATIO = 10, 4
EXTREMES, SPIKE_RATIO = 5, 2
THRESHOLD_SHARE = 0.33
MIN_INTERVAL_SECONDS, MAX_INTERVAL_SECONDS, VARIATION = 0.5, 1.5, 0.2
WAVEFORM_SECONDS, LAG_SECONDS, MIN_CORRELATION = 0.25, 0.06, 0.65


@dataclass(frozen=True)
class Peaks:
    """The samples of the QRS complexes, and the mean number of samples between them."""

    indices: Indices
    interval: float


def find_peaks(ecg: Samples, rate: float) -> Peaks | None:
    """The QRS peaks in `ecg`, of shape (time,), sampled at `rate` Hz.

    None if no four in a row are regular enough to check the rest by.
    """
    section = round(SECTION_SECONDS * rate)
    count = len(ecg) // section
    if count < QUIET_SECTIONS or not np.isfinite(ecg).all():
        return None
    filtered = _filtered(ecg, rate)
    # Judged before the high-pass: after it, every section with a QRS in a clean ECG is "noisy".
    quiet = quiet_sections(signal.detrend(ecg)[: count * section].reshape(count, section))
    sections = filtered[: count * section].reshape(count, section)[quiet]
    peaks = _turning_points(filtered, sections.mean(), threshold(sections))
    peaks = peaks[quiet[np.minimum(peaks // section, count - 1)]]
    peaks = _one_per_complex(peaks, np.abs(filtered), 2 * LAG_SECONDS * rate)
    regular = regular_four(peaks, rate)
    if regular is None:
        return None
    peaks = peaks[correlations(filtered, peaks, regular, rate) >= MIN_CORRELATION]
    intervals, usual = np.diff(peaks), np.diff(regular).mean()
    single = intervals[np.rint(intervals / usual) == 1]
    if not len(single):
        return None
    peaks = with_missed(peaks, single.mean())
    return Peaks(peaks, float(single.mean()))


def quiet_sections(sections: Samples) -> NDArray[np.bool_]:
    """Which half seconds are within four times the mean magnitude of the ten lowest."""
    magnitudes = np.abs(sections).mean(axis=1)
    return magnitudes <= NOISY_RATIO * np.sort(magnitudes)[:QUIET_SECTIONS].mean()


def threshold(sections: Samples) -> float:
    """A third of the ECG's range away from its mean, on the side that reaches further."""
    mean = float(sections.mean())
    above, below = _extreme(sections - mean), _extreme(mean - sections)
    return mean + THRESHOLD_SHARE * (above + below) * (1 if above > below else -1)


def regular_four(peaks: Indices, rate: float) -> Indices | None:
    """The first four peaks in a row that are timed like heartbeats."""
    for first in range(len(peaks) - 3):
        seconds = np.diff(peaks[first : first + 4]) / rate
        plausible = seconds.min() >= MIN_INTERVAL_SECONDS and seconds.max() <= MAX_INTERVAL_SECONDS
        if plausible and np.ptp(seconds) < VARIATION * seconds.mean():
            return peaks[first : first + 4]
    return None


def correlations(ecg: Samples, peaks: Indices, regular: Indices, rate: float) -> Samples:
    """How like the mean waveform at the `regular` peaks each peak is, at its best lag."""
    half, lag = round(WAVEFORM_SECONDS * rate), round(LAG_SECONDS * rate)
    waveforms = sliding_window_view(np.pad(ecg, half + lag), 2 * half + 1)
    mean = waveforms[regular + lag].mean(axis=0)
    mean -= mean.mean()
    best = []
    for peak in peaks:
        lagged = waveforms[peak : peak + 2 * lag + 1]
        scale = np.maximum(len(mean) * lagged.std(axis=1) * mean.std(), 1e-12)
        best.append(np.max(lagged @ mean / scale))
    return np.array(best)


def with_missed(peaks: Indices, interval: float) -> Indices:
    """`peaks`, with others spread evenly over each gap of a whole number of intervals."""
    added = []
    for peak, following in itertools.pairwise(peaks):
        ratio = (following - peak) / interval
        if ratio > 1.5 and abs(ratio - round(ratio)) < VARIATION:
            added += np.linspace(peak, following, round(ratio) + 1)[1:-1].tolist()
    return np.union1d(peaks, np.rint(added).astype(np.intp))


def _filtered(ecg: Samples, rate: float) -> Samples:
    """Smoothed and high-passed, with no delay."""
    smoothing, high_pass = (
        int(taps * rate / PAPER_HZ) | 1 for taps in (SMOOTHING_TAPS, HIGH_PASS_TAPS)
    )
    kernel = -signal.firwin(high_pass, HIGH_PASS_HZ, fs=rate)
    kernel[high_pass // 2] += 1  # the complement of a low-pass, so that no offset gets through
    kernel = np.convolve(kernel, np.full(smoothing, 1 / smoothing))
    return np.convolve(np.pad(ecg, len(kernel) // 2, "edge"), kernel, "valid")


def _extreme(sections: Samples) -> float:
    """The mean of the five highest section maxima, without any that is a spike of noise."""
    highest = np.sort(sections.max(axis=1))[-EXTREMES:]
    return float(highest[highest <= max(SPIKE_RATIO * highest[0], highest[0])].mean())


def _turning_points(ecg: Samples, mean: float, level: float) -> Indices:
    """The first turning point after each crossing of `level`, away from `mean`."""
    beyond = (ecg - level) * np.sign(level - mean)
    crossings = np.flatnonzero((beyond[1:] > 0) & (beyond[:-1] <= 0)) + 1
    falling = np.flatnonzero(np.diff(beyond, append=-np.inf) < 0)
    return falling[np.searchsorted(falling, crossings)]


def _one_per_complex(peaks: Indices, heights: Samples, width: float) -> Indices:
    """The highest of peaks so close that the lag would match them all to one complex."""
    groups = np.split(peaks, np.flatnonzero(np.diff(peaks) > width) + 1)
    return np.array([group[heights[group].argmax()] for group in groups if len(group)], np.intp)
