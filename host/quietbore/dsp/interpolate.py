"""Kaiser-windowed sinc interpolation of band-limited signals, of shape (time, channel)."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from quietbore.core.block import Samples
from quietbore.core.flags import FLAG_DTYPE
from quietbore.dsp.fir import filter_rows
from quietbore.util.lazy import sparse, special

PHASES = 512  # kernels tabulated per sample; more is more exact, and a larger table
DERIVATIVE_STEP = 0.01  # samples; larger adds truncation error, smaller adds rounding error


class SincKernel(NamedTuple):
    """A sinc cut off `reach` samples to each side by a Kaiser window of shape `beta`.

    More reach is accurate closer to the Nyquist frequency, but costs time and needs a wider margin
    of samples. More beta lowers the ripple, and narrows the accurate band.
    """

    reach: int
    beta: float

    @property
    def taps(self) -> NDArray[np.intp]:
        return np.arange(1 - self.reach, self.reach + 1)

    def weights(
        self, fraction: float | Samples, i0: Callable[..., Samples] | None = None
    ) -> Samples:
        """The weight of each of `taps`, on the last axis, for a point `fraction` after tap 0."""
        offsets, i0 = self.taps - fraction, i0 or special.i0
        weights = np.sinc(offsets) * i0(self.beta * np.sqrt(1 - (offsets / self.reach) ** 2))
        return np.asarray(weights / weights.sum(axis=-1, keepdims=True))


SHIFT_KERNEL = SincKernel(reach=16, beta=7.0)  # for `resample` and `derivative`
PERIODIC_KERNEL = SincKernel(reach=24, beta=8.0)  # for `interpolate_periodic`


def resample(samples: Samples, first: float, count: int) -> Samples:
    """The signal at `count` positions one sample apart, from the fractional row `first`.

    The end rows stand in for those beyond them. Returns shape (count, channel).
    """
    whole, fraction = divmod(round(float(first), 6), 1)
    if not fraction:
        return np.asarray(samples.take(int(whole) + np.arange(count), axis=0, mode="clip"))
    weights = SHIFT_KERNEL.weights(fraction)
    return _filtered(samples, int(whole) + 1 - SHIFT_KERNEL.reach, count, weights)


def derivative(samples: Samples) -> Samples:
    """The slope per sample, in the input's shape. It is accurate at high frequencies too."""
    later = np.pad(SHIFT_KERNEL.weights(DERIVATIVE_STEP), (1, 0))
    earlier = np.pad(SHIFT_KERNEL.weights(1 - DERIVATIVE_STEP), (0, 1))
    weights = (later - earlier) / (2 * DERIVATIVE_STEP)
    return _filtered(samples, -SHIFT_KERNEL.reach, len(samples), weights)


def interpolate_periodic(cycle: Samples, positions: Samples) -> Samples:
    """A signal that repeats after the last row of `cycle`, at any fractional row `positions`.

    Returns shape (position, channel).
    """
    whole, fraction = np.divmod(np.round(positions * PHASES, 3), PHASES)
    rows = whole.astype(int)[:, None] + PERIODIC_KERNEL.taps
    phases, table = fraction.astype(int), _weight_table()
    weights = table[phases] + (fraction - phases)[:, None] * (table[phases + 1] - table[phases])
    row_starts = np.arange(len(positions) + 1) * table.shape[1]
    entries = weights.ravel(), rows.ravel() % len(cycle), row_starts
    return sparse.csr_array(entries, shape=(len(positions), len(cycle))) @ cycle


@functools.cache
def _weight_table() -> Samples:
    # SciPy's faster i0 differs from NumPy's in the last bit, which would show in live output.
    return PERIODIC_KERNEL.weights(np.linspace(0, 1, PHASES + 1)[:, None], np.i0)


def _filtered(samples: Samples, first: int, count: int, weights: Samples) -> Samples:
    rows = samples.take(first + np.arange(count + len(weights)), axis=0, mode="clip")
    flags = np.zeros(len(rows), FLAG_DTYPE)
    return filter_rows(rows, flags, weights[None], 0, 1, 1, count)[0]
