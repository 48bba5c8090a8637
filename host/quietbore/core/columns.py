"""Picking columns out of samples."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray


def as_slice(columns: Sequence[int]) -> slice | NDArray[np.intp]:
    """An index for these columns: a slice if they are adjacent, which is many times faster."""
    if len(columns) and list(columns) == list(range(columns[0], columns[-1] + 1)):
        return slice(columns[0], columns[-1] + 1)
    return np.array(columns, np.intp)


def spread(columns: list[int], count: int) -> list[int]:
    """Up to `count` of the `columns`, evenly spaced, to stand for them all."""
    return columns[:: math.ceil(len(columns) / count) or 1]
