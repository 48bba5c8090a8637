"""Runs of consecutive samples."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class BadRange(NamedTuple):
    """Output samples, from `first` up to `stop`, that must not be read as EEG."""

    reason: str
    first: int
    stop: int


def true_spans(mask: NDArray[np.bool_], start: int = 0) -> list[tuple[int, int]]:
    """The first index and the stop of each run of True in `mask`, which begins at `start`."""
    edges = (start + np.flatnonzero(np.diff(mask, prepend=False, append=False))).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))
