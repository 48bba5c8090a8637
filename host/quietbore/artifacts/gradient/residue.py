"""Telling what is left of the gradient artifact from EEG and muscle."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from quietbore.core.block import Samples
from quietbore.dsp.eigen import principal_axes

AXES = 3  # of the gradients, each with its own map
LAG_SECONDS = 0.002  # of a fourth difference, which passes 145 Hz whole, and 0.3% of 30 Hz
MIN_RATE = 250.0  # Hz; a slower stream has no band that is free of spikes
MAX_MICROVOLTS = 12.0  # rms over the channels; about a third as much lies below 100 Hz
MAX_ANY_MICROVOLTS = 30.0  # on most channels, whatever its map
MIN_POWER_RATIO = 20.0  # inside the maps, to the median channel's outside; less marks muscle


def fast_band(samples: Samples, rate: float) -> Samples:
    """What lies above any spike or QRS complex. It is shorter by four lags."""
    lag = _lag(rate)
    for _ in range(4):
        samples = samples[lag:] - samples[:-lag]
    return samples / 6


def _lag(rate: float) -> int:
    return max(round(LAG_SECONDS * rate), 1)


class ResidueDetector:
    """Finds fast activity that has the scalp maps of `artifact`, of shape (time, channel)."""

    def __init__(self, artifact: Samples, rate: float) -> None:
        self._rate = rate
        fast = fast_band(artifact, rate)
        count = min(AXES, artifact.shape[1] // 2) if rate >= MIN_RATE else 0
        self._maps = principal_axes(fast, count)
        self._most = artifact.shape[1] * (2 / 3 if count else 1)

    @property
    def memory(self) -> int:
        """How many earlier samples each decision takes."""
        return 4 * _lag(self._rate)

    def found_in(self, samples: Samples) -> NDArray[np.intp]:
        """The rows, from `memory` on, at which residue has just shown."""
        fast = fast_band(samples, self._rate)
        if np.vdot(fast, fast) <= MAX_MICROVOLTS**2:  # too little for any row, and quick to see
            return np.zeros(0, np.intp)
        courses = fast @ self._maps
        inside = np.einsum("tm,tm->t", courses, courses) / max(len(self._maps), 1)
        rows = np.flatnonzero(inside > MAX_MICROVOLTS**2)
        everywhere = np.count_nonzero(np.abs(fast) > MAX_ANY_MICROVOLTS, axis=1) > self._most
        if len(rows):
            outside = np.median((fast[rows] - courses[rows] @ self._maps.T) ** 2, axis=1)
            rows = rows[inside[rows] > MIN_POWER_RATIO * outside]
        everywhere[rows] = True
        return np.flatnonzero(everywhere) + self.memory
