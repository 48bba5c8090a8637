"""Spatial filters in which the pulse artifact shows best."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from quietbore.core.block import Samples
from quietbore.dsp.eigen import principal_axes

# In the 10-10 system, odd numbers are on the left.
_TEMPORAL_OR_FACIAL = re.compile(
    r"(?:EEG\W*)?(?:(?:F|FT|T|TP|P)(7|8|9|10)|T([1-6]))(?![0-9a-z])", re.IGNORECASE
)


def right_minus_left(names: Sequence[str]) -> Samples | None:
    """The channel weights of Iannotti's equation 1, if the names show both sides."""
    sides = np.zeros(len(names))
    for column, name in enumerate(names):
        if match := _TEMPORAL_OR_FACIAL.match(name):
            sides[column] = -1 if int(match[1] or match[2]) % 2 else 1
    right, left = sides > 0, sides < 0
    if not (right.any() and left.any()):
        return None
    return np.asarray(right / right.sum() - left / left.sum())


def dominant_maps(eeg: Samples, count: int) -> Samples:
    """The principal components of `eeg`, shape (channel, map). Outlier channels get no weight."""
    rms = np.sqrt(np.mean(eeg**2, axis=0))
    kept = rms <= 5 * np.quantile(rms, 0.75, method="lower")
    return np.asarray(principal_axes(eeg * kept, count) * kept[:, None])
