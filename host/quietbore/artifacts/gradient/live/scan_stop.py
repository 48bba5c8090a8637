"""Noticing that a scan has stopped, before the decimator spreads the next edge backwards."""

from __future__ import annotations

import math

import numba
import numpy as np
from numpy.typing import NDArray

from quietbore.core.block import Samples
from quietbore.core.ring import RingBuffer

EDGE = 1 / 16  # of the steepest slope in a cycle
ABSENT = 1 / 4  # of the slope that was due
TIMING_SLACK = 0.05  # samples


class ScanStopDetector:
    """Keeps the raw signal's slope, averaged over channels. Times are in input samples."""

    def __init__(self, capacity: int) -> None:
        self._slopes = RingBuffer(capacity)
        self._last: Samples | None = None
        self._lags = np.zeros((1, 1), int)
        self._least = math.inf

    def add(self, raw: Samples, missing: NDArray[np.bool_]) -> None:
        if len(raw):
            self._slopes.append(_slopes(raw[0] if self._last is None else self._last, raw, missing))
            self._last = raw[-1]

    def expect(self, length: float, now: int) -> None:
        """From here on an edge is due wherever both of the last two cycles had one."""
        lags = np.array([[length], [2 * length]])
        either_side = [np.floor(lags + TIMING_SLACK), np.ceil(lags - TIMING_SLACK)]
        self._lags = np.concatenate(either_side).astype(int)
        self._least = EDGE * np.nan_to_num(self._due(now, now + math.floor(length))).max()

    def first_missing_edge(self, first: int, stop: int) -> int | None:
        """The first of these samples that lacks the edge that was due, or is past the end."""
        if stop > (end := self._slopes.stop):
            return self.first_missing_edge(first, end) or end
        absence = _first_missing_edge(
            self._slopes.rows, self._lags.ravel(), self._least, first, stop
        )
        return absence if absence < stop else None

    def edges_between(self, first: int, stop: int) -> NDArray[np.intp]:
        """The samples that are as steep as an edge of the scan."""
        first, stop = max(first, self._slopes.start), min(stop, self._slopes.stop)
        return first + np.flatnonzero(self._slopes.read(first, stop) > self._least)

    def _due(self, first: int, stop: int) -> Samples:
        return self._slopes.at(np.arange(first, stop) - self._lags).min(axis=0)


@numba.njit(cache=True)
def _slopes(last: Samples, raw: Samples, missing: NDArray[np.bool_]) -> Samples:
    slopes = np.zeros(len(raw))
    for time, row in enumerate(raw):
        for column in range(len(row)):
            slopes[time] += abs(row[column] - last[column])
        slopes[time], last = np.nan if missing[time] else slopes[time] / len(row), row
    return slopes


@numba.njit(cache=True)
def _first_missing_edge(
    ring: Samples, lags: NDArray[np.intp], least: float, first: int, stop: int
) -> int:
    size = len(ring)
    for index in range(first, stop):
        # Two samples, since one may fall on the crest of a wave.
        now, before = ring[index % size], ring[(index - 1) % size]
        for lag in lags:
            due = ring[(index - lag) % size]
            if not (due > least and now < ABSENT * due and before < ABSENT * due):
                break
        else:
            return index
    return stop
