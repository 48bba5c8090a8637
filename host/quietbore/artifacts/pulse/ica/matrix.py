"""The filter F = A' inv(A), kept as the few components that it removes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from quietbore.artifacts.pulse.maps import Components
from quietbore.core.block import Samples
from quietbore.core.diagnostics import Diagnostics

FILTER_VERSION = 1


@dataclass(frozen=True)
class FilterMatrix:
    """F = I - `maps` @ `readers`.T. Both have a row for each name, of zeros if it is left out."""

    names: tuple[str, ...]
    maps: Samples
    readers: Samples

    @classmethod
    def identity(cls, names: tuple[str, ...]) -> FilterMatrix:
        return cls(names, np.zeros((len(names), 0)), np.zeros((len(names), 0)))

    @classmethod
    def of(cls, names: tuple[str, ...], used: NDArray[np.bool_], part: Components) -> FilterMatrix:
        """The filter that removes components fitted to the `used` channels alone."""
        maps, readers = np.zeros((2, len(names), part.maps.shape[1]))
        maps[used], readers[used] = part.maps, part.readers.T
        return cls(names, maps, readers)

    @property
    def count(self) -> int:
        return self.maps.shape[1]

    @property
    def used(self) -> NDArray[np.bool_]:
        return np.logical_or.reduce(self.readers != 0, axis=1)

    def artifact(self, waves: Samples) -> Samples:
        return waves @ self.readers @ self.maps.T

    def diagnostics(self) -> Diagnostics:
        """What the filter costs each channel, and the filter itself as it is saved."""
        found = Diagnostics({"components_removed": self.count})
        if not self.count:
            found.notes.append("Pulse: no independent component was removed.")
            return found
        gains = 1 - np.sum(self.maps * self.readers, axis=1)
        found.decisions["channel_gain"] = dict(
            zip(self.names, gains.round(3).tolist(), strict=True)
        )
        found.decisions["filter"] = {
            "version": FILTER_VERSION,
            "channels": list(self.names),
            "maps": self.maps.tolist(),
            "readers": self.readers.tolist(),
        }
        found.notes.append(
            f"Pulse: the spatial filter removes {self.count} of {self.used.sum()} components; "
            f"it attenuates {self.names[gains.argmin()]} most, to {gains.min():.0%}."
        )
        return found
