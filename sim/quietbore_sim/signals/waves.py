"""The subject's signals are made at one low rate, then interpolated to the amplifier's."""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.interpolate import make_interp_spline

Floats = NDArray[np.float64]

SUBJECT_RATE = 500.0
BREATHS_PER_SECOND = 0.27


def subject_times(seconds: float) -> Floats:
    """Times at the low rate, running a little past the end so that nothing is extrapolated."""
    return np.arange(int((seconds + 1.0) * SUBJECT_RATE)) / SUBJECT_RATE


def interpolate(signal: Floats, times: Floats) -> Floats:
    """A low-rate signal, time first, at the given times."""
    return make_interp_spline(np.arange(len(signal)) / SUBJECT_RATE, signal)(times)


def breathing(times: Floats) -> Floats:
    """The chest's movement, from -1 to 1, which both the heart and the head follow."""
    return np.sin(2 * np.pi * BREATHS_PER_SECOND * times)


def gaussians(length: int, centres: ArrayLike, widths: ArrayLike, heights: ArrayLike) -> Floats:
    """A sum of Gaussians at the low rate. Centres and widths (sigma) are seconds; all broadcast."""
    centre, width, height = (
        part.reshape(-1, 1) for part in np.broadcast_arrays(centres, widths, heights)
    )
    reach = int(5 * width.max(initial=0.0) * SUBJECT_RATE) + 1
    index = np.round(centre * SUBJECT_RATE).astype(int) + np.arange(-reach, reach + 1)
    values = height * np.exp(-0.5 * ((index / SUBJECT_RATE - centre) / width) ** 2)
    inside = (index >= 0) & (index < length)
    return np.bincount(index[inside], values[inside], minlength=length).astype(np.float64)
