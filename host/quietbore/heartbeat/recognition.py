"""Telling an ECG from other signals, by its QRS complexes.

Pulse artifact keeps time with the heart too, and can be as large. But it is slower, it rings for
much of the cycle, and it shows on every electrode.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from quietbore.core.block import Samples
from quietbore.dsp import signal
from quietbore.util.lazy import ndimage

QRS_BAND_HZ = (12.0, 45.0)
LOWEST_RATE = 100.0
QRS_SECONDS = 0.05  # on each side of its peak
SHORTEST_INTERVAL, LONGEST_INTERVAL = 0.3, 2.0  # seconds between beats
MIN_BEATS = 6
MIN_REGULAR_SHARE = 0.6  # of the time, in intervals within a third of the usual one
MIN_LIKENESS = 0.8  # the median correlation of a complex with their median
MIN_CONTRAST = 5.0  # of the complex to the median level; noise reaches 4
MIN_MICROVOLTS = 80.0  # peak to peak in the band; more than the ECG that reaches the scalp
MIN_LEAD_RATIO = 4.0  # of a lead's complex to that of any channel that is not one
MAX_LEADS = 3


class QrsSurvey:
    """The QRS band of `samples`: microvolts without gradient artifact, of shape (time, channel).

    Only the rows that are `usable` count.
    """

    def __init__(self, samples: Samples, usable: NDArray[np.bool_], rate: float) -> None:
        self._rate, self._reach = rate, round(QRS_SECONDS * rate)
        band = signal.butter(2, QRS_BAND_HZ, "band", fs=rate, output="sos")
        self._usable = ndimage.minimum_filter1d(usable, 4 * self._reach + 1, mode="constant")
        self._band = signal.sosfiltfilt(band, samples, axis=0)

    def has_heartbeat(self, column: int) -> bool:
        """Whether a channel that is known to be an ECG lead is alive."""
        return self._complexes(column) is not None

    def leads(self, candidates: Sequence[int]) -> list[int]:
        """Those of the `candidates` that are beyond doubt an ECG, the clearest first."""
        sizes = {c: found for c in candidates if (found := self._complexes(c)) is not None}
        if not sizes:
            return []
        at_beats = sizes[max(sizes, key=lambda column: sizes[column][column])]
        order = np.argsort(-at_beats).tolist()
        # The rest must be several, or there is no telling that the scalp lacks the complex.
        for count in range(min(MAX_LEADS, len(order) - 2), 0, -1):
            weakest, rest = at_beats[order[count - 1]], at_beats[order[count]]
            apart = weakest >= max(MIN_MICROVOLTS, MIN_LEAD_RATIO * rest)
            if apart and all(column in sizes for column in order[:count]):
                return list(order[:count])
        return []

    def _complexes(self, column: int) -> Samples | None:
        """If this channel has a heartbeat, the size of every channel's median complex at it."""
        peaks = self._regular_peaks(np.abs(self._band[:, column]) * self._usable)
        if peaks is None:
            return None
        windows = peaks[:, None] + np.arange(-self._reach, self._reach + 1)
        # Where two lobes are nearly as tall, the peak hops between them: align them on one beat.
        wave = self._band[:, column]
        shifts = np.arange(-self._reach, self._reach + 1)
        typical = windows[np.argsort(np.abs(wave[peaks]))[len(peaks) // 2]]
        fits = wave[windows[:, None] + shifts[:, None]] @ wave[typical]
        windows += shifts[fits.argmax(axis=1), None]
        beats, usual = wave[windows], np.median(wave[windows], axis=0)
        lengths = np.linalg.norm(beats, axis=1) * np.linalg.norm(usual)
        if np.median(beats @ usual - MIN_LIKENESS * lengths) <= 0:
            return None
        if np.abs(usual).max() < MIN_CONTRAST * np.median(np.abs(wave[self._usable])):
            return None
        return np.asarray(np.ptp(np.median(self._band[windows], axis=0), axis=0))

    def _regular_peaks(self, level: Samples) -> NDArray[np.intp] | None:
        rate = self._rate
        tallest = ndimage.maximum_filter1d(level, round(LONGEST_INTERVAL * rate))[self._usable]
        if not tallest.size:
            return None
        height = max(0.6 * float(np.median(tallest)), 1e-3)
        peaks = signal.find_peaks(level, height, distance=round(SHORTEST_INTERVAL * rate))[0]
        if len(peaks) < MIN_BEATS:
            return None
        intervals = np.diff(peaks)
        usual = np.median(intervals)
        regular = intervals[np.abs(intervals - usual) < usual / 3].sum()
        if usual > LONGEST_INTERVAL * rate or regular < MIN_REGULAR_SHARE * self._usable.sum():
            return None
        return np.asarray(peaks)
