"""A stretch of a stream, addressed by sample number."""

from __future__ import annotations

import numpy as np

from quietbore.core.block import Samples


class Tape:
    """Rows that have been appended and not yet forgotten. Any other row reads as NaN."""

    def __init__(self, columns: int) -> None:
        self._rows = np.zeros((0, columns))
        self.stop = 0

    def append(self, rows: Samples) -> None:
        self._rows = np.concatenate([self._rows, rows])
        self.stop += len(rows)

    def forget(self, before: int) -> None:
        self._rows = self._rows[max(len(self._rows) - (self.stop - before), 0) :]

    def read(self, first: int, stop: int) -> Samples:
        places = np.arange(first, stop) - (self.stop - len(self._rows))
        held = (places >= 0) & (places < len(self._rows))
        rows = np.full((len(places), self._rows.shape[1]), np.nan)
        rows[held] = self._rows[places[held]]
        return rows
