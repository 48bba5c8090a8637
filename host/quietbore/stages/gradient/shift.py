"""Reading a band-limited signal between its samples."""

from __future__ import annotations

import numpy as np
from scipy import ndimage, special

from quietbore.stages.block import Samples

SINC_REACH, KAISER_BETA = 16, 7.0
NUDGE = 0.01  # samples


def resample(samples: Samples, first: float, count: int) -> Samples:
    """`samples` at `count` places, one apart from `first`. The ends are held."""
    whole, fraction = divmod(round(float(first), 6), 1)
    rows = int(whole) + np.arange(-SINC_REACH, count + SINC_REACH)
    stretch = np.asarray(samples.take(rows, axis=0, mode="clip"))
    if fraction:
        offsets = np.arange(1 - SINC_REACH, SINC_REACH + 1) - fraction
        window = special.i0(KAISER_BETA * np.sqrt(1 - (offsets / SINC_REACH) ** 2))
        weights = np.sinc(offsets) * window
        stretch = ndimage.correlate1d(stretch, weights / weights.sum(), axis=0, origin=-1)
    return stretch[SINC_REACH:-SINC_REACH]


def derivative(samples: Samples) -> Samples:
    """The slope at each sample, which unlike a difference is right at high frequencies too."""
    count = len(samples)
    return (resample(samples, NUDGE, count) - resample(samples, -NUDGE, count)) / (2 * NUDGE)
