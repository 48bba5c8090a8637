"""Cleaned samples as a script gets them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Chunk:
    """A stretch of cleaned EEG. It follows the chunk before it without a gap.

    `samples` are microvolts, of shape (time, channel). `bad` is True for each that must not be
    read as EEG. `markers` are pairs of a row of `samples` and a text such as "Scanner/Trigger".
    """

    names: tuple[str, ...]
    rate: float
    samples: NDArray[np.float64]
    bad: NDArray[np.bool_]
    markers: tuple[tuple[int, str], ...]
