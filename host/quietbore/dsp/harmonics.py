"""Finding a scan's slice harmonics in a spectrum."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from quietbore.core.block import Samples

BIN_HZ = 0.5  # of the spectra
LINE_BINS, FLANK_BINS = np.arange(-2, 3), np.array([-5, -4, -3, 3, 4, 5])
LOWEST_HZ = 14  # alpha is a line too
MAINS_HZ = 50, 60
LINE_OVER_FLANKS, WEAKEST_LINE = 10, 1e-3  # in power; the second against the strongest line


def slice_harmonics(power: Samples) -> NDArray[np.intp]:
    """The bins of the lines in a spectrum of the uncorrected scan."""
    reach = FLANK_BINS.max()
    bins = np.arange(round(LOWEST_HZ / BIN_HZ), len(power) - reach)
    around = power[bins[:, None] + np.arange(-reach, reach + 1)]
    is_line = power[bins] == around.max(axis=1)
    is_line &= power[bins] > LINE_OVER_FLANKS * power[bins[:, None] + FLANK_BINS].mean(axis=1)
    is_line &= power[bins] > WEAKEST_LINE * power[bins].max(initial=0)
    for mains in MAINS_HZ:
        is_line &= np.abs((bins * BIN_HZ + mains / 2) % mains - mains / 2) > 1.5
    return bins[is_line]
