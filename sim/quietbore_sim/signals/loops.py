"""Carbon-wire loops: sewn to the cap and insulated from the scalp, they see motion and no EEG."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from quietbore_sim.signals.montage import on_scalp, unit
from quietbore_sim.signals.pulse import FLOW, NOD, ROLL
from quietbore_sim.signals.waves import Floats, interpolate

DIAMETER_METRES = 0.09
MAX_LAG_SECONDS = 0.006  # The cap is elastic, so a loop moves before or after the leads.


@dataclass(frozen=True, eq=False)
class Loops:
    positions: Floats  # Of their centres: metres, shape (loop, 3).
    lags: Floats  # Seconds.

    @classmethod
    def sewn(cls, count: int, rng: np.random.Generator) -> Self:
        """Spread round the head, at two heights."""
        number, draws = np.arange(count), rng.uniform(-1, 1, (count, 3))
        polar = np.where(number % 2, 50, 75) + 8 * draws[:, 0]
        azimuth = 45 + 360 * number / max(count, 3) + 15 * draws[:, 1]
        return cls(on_scalp(polar, azimuth), MAX_LAG_SECONDS * draws[:, 2])

    @property
    def names(self) -> list[str]:
        return [f"CWL{number + 1}" for number in range(len(self.lags))]

    def pulse_maps(self, scalp: Floats, field_tesla: float, rng: np.random.Generator) -> Floats:
        """The loops' columns for the electrodes' pulse maps `scalp`, shape (source, loop)."""
        maps = self.local_maps(scalp, rng)
        # Faraday's law: turning at Ω, a loop of vector area A gives -B·(Ω x A).
        areas = np.pi / 4 * DIAMETER_METRES**2 * unit(self.positions)
        for source, axis in ((NOD, (-1, 0, 0)), (ROLL, (0, -1, 0))):
            maps[source] = 1e6 * field_tesla * np.cross(np.radians(axis), areas)[:, 2]
        maps[FLOW] = 0  # The blood's Hall voltage is conducted, not induced.
        return maps

    def local_maps(self, scalp: Floats, rng: np.random.Generator) -> Floats:
        """For motion that bends the cap, which moves a loop about as much as it does a lead."""
        size = np.sqrt(np.sum(scalp**2, axis=1, keepdims=True) / max(scalp.shape[1], 1))
        return size * rng.standard_normal((len(self.lags), len(scalp))).T

    def voltages(self, sources: Floats, maps: Floats, times: Floats) -> Floats:
        """Microvolts, shape (time, loop), of low-rate `sources` with `maps` (source, loop)."""
        result = np.zeros((len(times), len(self.lags)))
        for loop, lag in enumerate(self.lags):
            result[:, loop] = interpolate(sources @ maps[:, loop], np.maximum(times - lag, 0))
        return result
