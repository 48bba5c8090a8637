"""The gaps in a stream's time stamps, and the samples that other times fall on."""

from __future__ import annotations

import itertools

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import minimum_filter1d

# Samples that are stamped late are taken to catch up within this time. More would forgive longer
# stalls, and cost more accuracy where the amplifier's clock drifts.
CATCH_UP_SECONDS = 5.0
JITTER_MARGIN = 1.5  # a gap must be this many times the stamps' usual spread over a second
RESET_SECONDS = 1.0  # a longer step back is a new clock


class Timeline:
    """`stamps` has one time for each sample, and `joins` the samples that follow a gap."""

    def __init__(self, stamps: NDArray[np.float64], rate: float) -> None:
        self._stamps, self._rate = stamps, rate
        second = min(round(rate), len(stamps))
        seconds = stamps[: len(stamps) // second * second].reshape(-1, second)
        self.period = 1 / rate
        if len(seconds) > 2:
            earliest = (seconds - np.arange(second) / rate).min(axis=1)
            self.period = _lower_median(np.diff(earliest)) / second
        if not self.period > 0:
            self.period = 1 / rate
        self._jitter = _lower_median(np.ptp(seconds - np.arange(second) * self.period, axis=1))
        self.joins = self._find_joins()

    def samples(self, times: NDArray[np.float64]) -> NDArray[np.int64]:
        """The nearest sample to each time, or -1 where nothing was being recorded."""
        found = np.full(len(times), -1)
        for start, stop in itertools.pairwise([0, *self.joins, len(self._stamps)]):
            stamps = self._smooth(self._stamps[start:stop])
            reach = self.period / 2 + self._jitter
            inside = (times >= stamps[0] - reach) & (times <= stamps[-1] + reach) & (found < 0)
            found[inside] = np.rint(np.interp(times[inside], stamps, np.arange(start, stop)))
        return found

    def _find_joins(self) -> list[int]:
        """A gap makes every later sample late, where jitter makes only some."""
        delays = self._stamps - self._stamps[0] - np.arange(len(self._stamps)) * self.period
        size = round(CATCH_UP_SECONDS * self._rate) | 1
        least_ahead = minimum_filter1d(delays, size, mode="nearest", origin=-(size // 2))
        gaps = np.diff(least_ahead) > max(self.period / 2, JITTER_MARGIN * self._jitter)
        return (np.flatnonzero(gaps | (np.diff(delays) < -RESET_SECONDS)) + 1).tolist()

    def _smooth(self, stamps: NDArray[np.float64]) -> NDArray[np.float64]:
        """Stamps that jitter by half a sample are replaced by a line, fitted without outliers."""
        steps = np.arange(len(stamps))
        if len(stamps) < 2 or np.abs(np.diff(stamps) / self.period - 1).max() < 0.5:
            return stamps
        delays = stamps - stamps[0] - steps * self.period
        line = np.array([0, np.median(delays)])
        for _ in range(3 if len(stamps) > 2 * self._rate else 0):
            errors = np.abs(delays - np.polyval(line, steps))
            usual = errors <= 4 * np.median(errors) + 1e-9
            line = np.polyfit(steps[usual], delays[usual], 1)
        return stamps[0] + steps * self.period + np.polyval(line, steps)


def _lower_median(values: NDArray[np.float64]) -> float:
    """Of two values, the smaller: a gap may have raised the other."""
    return float(np.quantile(values, 0.5, method="lower"))
