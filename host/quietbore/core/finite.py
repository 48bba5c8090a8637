"""Filling in values that are not numbers."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from quietbore.core.block import Block
from quietbore.core.flags import SampleFlag


class FiniteFiller:
    """Replaces NaN and infinity in some `columns` of a stream by the column's last finite value."""

    def __init__(self, width: int, columns: Sequence[int]) -> None:
        self._columns = columns
        self._last = np.full(width, np.nan)

    def fill(self, block: Block) -> list[int]:
        """Fill `block` in place, and flag those samples MISSING. Returns the columns concerned."""
        if not len(block):
            return []
        finite = np.isfinite(block.samples)
        damaged = [] if finite.all() else [c for c in self._columns if not finite[:, c].all()]
        latest = block.samples[-1].astype(float)
        for column in damaged:
            values = np.append(self._last[column], block.samples[:, column])
            sources = np.maximum.accumulate(np.arange(1, len(values)) * finite[:, column])
            filled = values[sources]
            # A channel that has never held a number is dead: it does not spoil the others.
            block.flags[~finite[:, column] & np.isfinite(filled)] |= SampleFlag.MISSING.value
            block.samples[:, column] = np.nan_to_num(filled)
            latest[column] = filled[-1]
        self._last = latest
        return damaged


def filled_warning(name: str) -> str:
    return (
        f"{name} has values that are not numbers. They were filled in: leave out what is marked "
        "BAD_missing, or the channel if it is flat."
    )
