"""The recent past of a signal, at its samples and between them."""

from __future__ import annotations

import copy
import functools

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from quietbore.stages.block import Samples
from quietbore.stages.ring import ring_places

SINC_REACH, KAISER_BETA = 24, 8.0
PHASES = 512  # rows of weights between two samples

_TAPS = np.arange(1 - SINC_REACH, SINC_REACH + 1)


class Past:
    """The last `capacity` rows of a stream, by their index in it. Before `first` are zeros."""

    def __init__(self, capacity: int, *shape: int, spare: int = 0, first: int = 0) -> None:
        self._capacity, self._first = capacity, first
        self.rows = np.zeros((capacity + spare, *shape))
        self.stop = first

    @property
    def start(self) -> int:
        return max(self.stop - self._capacity, self._first)

    def frozen(self) -> Past:
        """The past as it is now, which holds good until `spare` more rows have been appended."""
        return copy.copy(self)

    def append(self, rows: Samples) -> None:
        self.rows[ring_places(self.stop, self.stop + len(rows), len(self.rows))] = rows
        self.stop += len(rows)

    def read(self, first: int, stop: int, columns: list[int] | None = None) -> Samples:
        """Rows that are to be used at once, and not changed."""
        rows = self.rows[ring_places(first, stop, len(self.rows))]
        return rows if columns is None else rows[:, columns]

    def at(self, indices: NDArray[np.intp]) -> Samples:
        return self.rows[indices % len(self.rows)]

    def between(self, places: Samples) -> Samples:
        """The signal at any times that lie SINC_REACH inside what is held."""
        return interpolate(self.rows, places)


def interpolate(cycle: Samples, places: Samples) -> Samples:
    """A band-limited signal that repeats after its last row, at fractional row numbers."""
    whole, fraction = np.divmod(np.round(places * PHASES, 3), PHASES)
    rows = whole.astype(int)[:, None] + _TAPS
    phases, table = fraction.astype(int), _sincs()
    weights = table[phases] + (fraction - phases)[:, None] * (table[phases + 1] - table[phases])
    firsts = np.arange(len(places) + 1) * 2 * SINC_REACH
    entries = weights.ravel(), rows.ravel() % len(cycle), firsts
    return sparse.csr_array(entries, shape=(len(places), len(cycle))) @ cycle


@functools.cache
def _sincs() -> Samples:
    offsets = _TAPS - np.linspace(0, 1, PHASES + 1)[:, None]
    weights = np.sinc(offsets) * np.i0(KAISER_BETA * np.sqrt(1 - (offsets / SINC_REACH) ** 2))
    return weights / weights.sum(axis=1, keepdims=True)
