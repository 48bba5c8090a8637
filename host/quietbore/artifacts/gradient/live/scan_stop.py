"""Detecting that a scan has stopped, before decimation spreads the next edge backwards."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from quietbore.core.block import Samples
from quietbore.core.ring import RingBuffer
from quietbore.util.jit import kernel

MIN_EDGE_SHARE = 1 / 16  # of a cycle's steepest slope; lower sees a stop sooner, but may be noise
MAX_MISSING_SHARE = 1 / 4  # of the expected slope; higher is surer to see a stop, or a false one
EDGE_SAMPLES = 3  # in which an edge reaches its full slope
TIMING_TOLERANCE = 0.05  # samples, to round a lag; more checks more edges, less reliably


class ScanStopDetector:
    """Compares the raw slope, averaged over channels, with earlier cycles. In input samples."""

    def __init__(self, capacity: int) -> None:
        self._slopes = RingBuffer(capacity)
        self._last: Samples | None = None
        self._lags = np.zeros((1, 1), int)
        self._min_slope = math.inf
        self._slip, self._slip_matters_until = 0.0, 0.0

    def add(self, raw: Samples, missing: NDArray[np.bool_]) -> None:
        if len(raw):
            self._slopes.append(_slopes(raw[0] if self._last is None else self._last, raw, missing))
            self._last = raw[-1]

    def set_period(self, length: float, now: int) -> None:
        """From `now`, expect an edge wherever the last two cycles of `length` both had one."""
        lags = np.array([[length], [2 * length]])
        if now < self._slip_matters_until:
            lags = np.vstack([lags, lags + self._slip])
        either_side = [np.floor(lags + TIMING_TOLERANCE), np.ceil(lags - TIMING_TOLERANCE)]
        self._lags = np.concatenate(either_side).astype(int)
        self._min_slope = (
            MIN_EDGE_SHARE
            * np.nan_to_num(self._expected_slopes(now, now + math.floor(length))).max()
        )

    def allow_slip(self, slip: float, until: float) -> None:
        """Edges now come `slip` later, so up to `until` the last two cycles may lie either way."""
        self._slip, self._slip_matters_until = slip, until

    def first_missing_edge(self, first: int, stop: int) -> int | None:
        """The first of these samples that lacks an expected edge, or lies past the input's end."""
        if stop > (end := self._slopes.stop):
            return self.first_missing_edge(first, end) or end
        missing_edge = _first_missing_edge(
            self._slopes.rows, self._lags.ravel(), self._min_slope, first, stop
        )
        return missing_edge if missing_edge < stop else None

    def edges_between(self, first: int, stop: int) -> NDArray[np.intp]:
        """The samples that are as steep as an edge of the scan."""
        first, stop = max(first, self._slopes.start), min(stop, self._slopes.stop)
        return first + np.flatnonzero(self._slopes.read(first, stop) > self._min_slope)

    def volume_edges(self, first: int, stop: int) -> tuple[float, int, int]:
        """Of a volume between silences: a slope that its first edge passes well, and the first and
        last samples that pass it."""
        slopes = np.nan_to_num(self._slopes.read(first, stop))
        onset = int(np.argmax(slopes > MIN_EDGE_SHARE * slopes.max()))
        threshold = float(slopes[onset : onset + EDGE_SAMPLES].max()) / 2
        steep = first + np.flatnonzero(slopes >= threshold)
        return threshold, int(steep[0]), int(steep[-1])

    def first_edge(self, first: int, stop: int, threshold: float) -> int | None:
        """The first of these samples whose slope passes `threshold`."""
        first, stop = max(first, self._slopes.start), min(stop, self._slopes.stop)
        steep = np.flatnonzero(self._slopes.read(first, max(first, stop)) >= threshold)
        return first + int(steep[0]) if len(steep) else None

    def _expected_slopes(self, first: int, stop: int) -> Samples:
        return self._slopes.at(np.arange(first, stop) - self._lags).min(axis=0)


@kernel()
def _slopes(last: Samples, raw: Samples, missing: NDArray[np.bool_]) -> Samples:
    slopes = np.zeros(len(raw))
    for time, row in enumerate(raw):
        for column in range(len(row)):
            slopes[time] += abs(row[column] - last[column])
        slopes[time], last = np.nan if missing[time] else slopes[time] / len(row), row
    return slopes


@kernel()
def _first_missing_edge(
    ring: Samples, lags: NDArray[np.intp], min_slope: float, first: int, stop: int
) -> int:
    size = len(ring)
    for index in range(first, stop):
        # Two samples, since one may fall on the crest of a wave.
        now, before = ring[index % size], ring[(index - 1) % size]
        for lag in lags:
            expected = ring[(index - lag) % size]
            if not (
                expected > min_slope
                and now < MAX_MISSING_SHARE * expected
                and before < MAX_MISSING_SHARE * expected
            ):
                break
        else:
            return index
    return stop
