"""The average artifact, and its dilation to fit a sweep (2.6.1.8 and 2.6.2)."""

from __future__ import annotations

from collections import deque

import numpy as np

from quietbore.core.block import Samples


class RollingAverage:
    """The mean of the latest `size` sweeps. NaN marks samples that take no part."""

    def __init__(self, size: int) -> None:
        self._sweeps: deque[Samples] = deque(maxlen=size)

    def __len__(self) -> int:
        return len(self._sweeps)

    def add(self, sweep: Samples) -> None:
        self._sweeps.append(sweep)

    def mean(self) -> Samples:
        sweeps = np.array(self._sweeps)
        return np.nansum(sweeps, axis=0) / np.maximum(np.isfinite(sweeps).sum(axis=0), 1)


def dilation(average: Samples, sweep: Samples) -> Samples:
    """For each channel, the multiple of `average` that leaves the least rms in `sweep`."""
    power = np.sum(average**2 * np.isfinite(sweep), axis=0)
    product = np.nansum(average * sweep, axis=0)
    return np.divide(product, power, out=np.ones_like(power), where=power > 0)
