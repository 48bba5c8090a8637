"""Reading a band-limited signal between its samples."""

from __future__ import annotations

import numpy as np
from scipy import special

from quietbore.core.block import Samples
from quietbore.core.flags import FLAG_DTYPE
from quietbore.dsp.fir import filter_rows

SINC_REACH, KAISER_BETA = 16, 7.0
NUDGE = 0.01  # samples


def resample(samples: Samples, first: float, count: int) -> Samples:
    """`samples` at `count` places, one apart from `first`. The ends are held."""
    whole, fraction = divmod(round(float(first), 6), 1)
    if not fraction:
        return np.asarray(samples.take(int(whole) + np.arange(count), axis=0, mode="clip"))
    return _filtered(samples, int(whole) + 1 - SINC_REACH, count, _sinc(fraction))


def derivative(samples: Samples) -> Samples:
    """The slope at each sample, which unlike a difference is right at high frequencies too."""
    weights = np.pad(_sinc(NUDGE), (1, 0)) - np.pad(_sinc(1 - NUDGE), (0, 1))
    return _filtered(samples, -SINC_REACH, len(samples), weights / (2 * NUDGE))


def _sinc(fraction: float) -> Samples:
    offsets = np.arange(1 - SINC_REACH, SINC_REACH + 1) - fraction
    weights = np.sinc(offsets) * special.i0(KAISER_BETA * np.sqrt(1 - (offsets / SINC_REACH) ** 2))
    return np.asarray(weights / weights.sum())


def _filtered(samples: Samples, first: int, count: int, weights: Samples) -> Samples:
    rows = samples.take(first + np.arange(count + len(weights)), axis=0, mode="clip")
    flags = np.zeros(len(rows), FLAG_DTYPE)
    return filter_rows(rows, flags, weights[None], 0, 1, 1, count, False)[0]
