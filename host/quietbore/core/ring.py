"""The recent past of a stream, addressed by sample index."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray


class RingBuffer:
    """The last `capacity` rows of a stream, each of `shape`. Before sample `first` are zeros.

    `stop` is the index of the next row. `spare` rows more are kept for the sake of `frozen`.
    """

    def __init__(
        self, capacity: int, *shape: int, spare: int = 0, first: int = 0, dtype: DTypeLike = float
    ) -> None:
        self._capacity, self._first = capacity, first
        self.rows: NDArray[Any] = np.zeros((capacity + spare, *shape), dtype)
        self.stop = first

    @property
    def start(self) -> int:
        """The index of the oldest row that is held."""
        return max(self.stop - self._capacity, self._first)

    def frozen(self) -> RingBuffer:
        """A view for another thread, which holds good until `spare` more rows are appended."""
        return copy.copy(self)

    def append(self, rows: NDArray[Any]) -> None:
        self.rows[self._places(self.stop, self.stop + len(rows))] = rows
        self.stop += len(rows)

    def read(self, first: int, stop: int, columns: list[int] | None = None) -> NDArray[Any]:
        """Rows that are held. They may be a view: use them at once, and do not change them."""
        rows = self.rows[self._places(first, stop)]
        return rows if columns is None else rows[:, columns]

    def at(self, indices: NDArray[np.intp]) -> NDArray[Any]:
        return self.rows[indices % len(self.rows)]

    def _places(self, first: int, stop: int) -> slice | NDArray[np.intp]:
        size = len(self.rows)
        place = first % size
        if 0 <= stop - first <= size - place:
            return slice(place, place + stop - first)
        return np.arange(first, stop) % size
