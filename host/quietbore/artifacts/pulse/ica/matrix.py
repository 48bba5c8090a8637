"""The ICA filter's matrix, kept as the few components that it removes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from quietbore.artifacts.pulse.spatial import Channels, Matrix
from quietbore.core.block import Samples

FILTER_VERSION = 1


@dataclass(frozen=True)
class FilterMatrix:
    """The matrix I - `patterns` @ `filters`.T, for the channels `names`.

    Attributes
    ----------
    patterns
        The components' scalp maps (mixing), of shape (channel, component).
    filters
        The weights that give their time courses (unmixing), of the same shape. A channel that
        takes no part has a row of zeros in both.
    """

    names: tuple[str, ...]
    patterns: Matrix
    filters: Matrix

    @property
    def components(self) -> int:
        return self.patterns.shape[1]

    @property
    def removal(self) -> Matrix:
        return self.filters @ self.patterns.T

    def estimate(self, start: int, samples: Samples) -> Samples:
        return samples @ self.filters @ self.patterns.T

    def without_unused_channels(self) -> tuple[FilterMatrix, Channels]:
        """The same filter for only the channels that take part, and which those are."""
        used = np.flatnonzero(np.hstack([self.patterns, self.filters]).any(axis=1))
        names = tuple(self.names[channel] for channel in used)
        return FilterMatrix(names, self.patterns[used], self.filters[used]), used

    def as_saved(self) -> dict[str, Any]:
        """The sidecar's `decisions.pulse.filter`."""
        return {
            "version": FILTER_VERSION,
            "channels": list(self.names),
            "maps": self.patterns.tolist(),
            "readers": self.filters.tolist(),
        }
