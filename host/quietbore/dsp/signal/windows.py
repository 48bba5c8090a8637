"""Tapers. One that is not `sym` is periodic, as a spectrum needs."""

import numpy as np

from quietbore.core.block import Samples


def hann(size: int, sym: bool = True) -> Samples:
    return tukey(size, 1.0, sym)


def tukey(size: int, alpha: float, sym: bool = True) -> Samples:
    """Flat, with the share `alpha` of it in two half cosines."""
    if size <= 1:
        return np.ones(size)
    place = np.arange(size) / (size - sym)
    return 0.5 - 0.5 * np.cos(np.pi * np.minimum(2 * np.minimum(place, 1 - place) / alpha, 1))
