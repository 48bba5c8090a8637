"""Finding a scan's slice harmonics in a spectrum."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from quietbore.core.block import Samples

BIN_HZ = 0.5  # of the spectra
LINE_BINS, FLANK_BINS = np.arange(-2, 3), np.array([-5, -4, -3, 3, 4, 5])
LOWEST_HZ = 14  # alpha is a line too
MAINS_HZ, HUM_OVER_NEIGHBOURS = (50, 60), 2
LINE_OVER_FLANKS, WEAKEST_LINE = 10, 1e-3  # in power; the second against the strongest line


def slice_harmonics(power: Samples, cleaned: Samples) -> NDArray[np.intp]:
    """The bins of the lines in a spectrum of the uncorrected scan.

    Those next to mains hum are left out. Only the `cleaned` spectrum shows whether there is any.
    """
    reach = FLANK_BINS.max()
    bins = np.arange(round(LOWEST_HZ / BIN_HZ), len(power) - reach)
    around = power[bins[:, None] + np.arange(-reach, reach + 1)]
    is_line = power[bins] == around.max(axis=1)
    is_line &= power[bins] > LINE_OVER_FLANKS * power[bins[:, None] + FLANK_BINS].mean(axis=1)
    is_line &= power[bins] > WEAKEST_LINE * power[bins].max(initial=0)
    for step in (round(mains / BIN_HZ) for mains in MAINS_HZ):
        for hum in range(step, len(cleaned), step):
            near = cleaned[hum - 2 : hum + 3]
            if cleaned[hum] == near.max() > HUM_OVER_NEIGHBOURS * near.min():
                is_line &= np.abs(bins - hum) > 3
    return bins[is_line]
