"""The simulated head as a conductor: what a dipole puts on each electrode.

It is not the host's model, and must not be: a filter that knew the true lead field would look
better here than on any person. It has a fourth shell, each subject has another skull, and no
electrode lies quite where its name says.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from quietbore.dsp.head_maps import HEAD_RADIUS
from quietbore_sim.signals.montage import REFERENCE_POSITION, unit
from quietbore_sim.signals.waves import Floats

SHELL_RADII = (0.84, 0.87, 0.94, 1.0)  # Brain, fluid, skull and scalp, in head radii.
FLUID_CONDUCTIVITY = 5.0  # Of the brain's and the scalp's.
SKULL_RESISTIVITY = (15.0, 80.0)  # The range over subjects, in the same terms.
DISPLACEMENT_METRES = 0.004  # Of each electrode along the scalp, rms in each direction.

_TERMS = 80


@dataclass(frozen=True, eq=False)
class Head:
    """Four concentric shells, with electrodes that are measured against one at FCz."""

    electrodes: Floats  # Where they really are: metres, shape (channel, 3).
    skull_resistivity: float

    @classmethod
    def wearing(cls, positions: Floats, rng: np.random.Generator) -> Self:
        """A random head, under a cap whose electrodes are meant to be at `positions`."""
        lowest, highest = SKULL_RESISTIVITY
        skull = lowest * (highest / lowest) ** rng.uniform()
        displaced = positions + DISPLACEMENT_METRES * rng.standard_normal(positions.shape)
        return cls(HEAD_RADIUS * unit(displaced), skull)

    def dipole_maps(self, places: ArrayLike, moments: ArrayLike) -> Floats:
        """Potentials in arbitrary units, shape (dipole, channel).

        `places` are in head radii, off the centre. They and `moments` have shape (dipole, 3).
        """
        places, moments = np.atleast_2d(places), np.atleast_2d(moments)
        sites = unit(np.vstack([self.electrodes, REFERENCE_POSITION]))
        cosine, radial = sites @ unit(places).T, np.sum(moments * unit(places), axis=1)
        order = np.arange(1, _TERMS + 1)[:, None]
        weights = self._transfer(order) * np.linalg.norm(places, axis=1) ** (order - 1)
        from_zero = [(1, 0), (0, 0)]  # A dipole has no term of order 0.
        along = legendre.legval(cosine, np.pad(order * weights, from_zero), tensor=False)
        across = legendre.legval(cosine, legendre.legder(np.pad(weights, from_zero)), tensor=False)
        potentials = radial * along + (sites @ moments.T - radial * cosine) * across
        return (potentials[:-1] - potentials[-1]).T

    def _transfer(self, order: np.ndarray) -> Floats:
        """The scalp's potential for a unit source of each spherical harmonic's order.

        It starts at the scalp, which no current leaves, and carries the potential and the radial
        current inwards through each shell.
        """
        conductivities = (1.0, FLUID_CONDUCTIVITY, 1 / self.skull_resistivity, 1.0)
        potential, current = np.ones(order.shape), np.zeros(order.shape)
        for shell in (3, 2, 1):
            sigma, ratio = conductivities[shell], SHELL_RADII[shell - 1] / SHELL_RADII[shell]
            falling = (order * potential - current / sigma) / (2 * order + 1)
            rising, falling = (potential - falling) * ratio**order, falling / ratio ** (order + 1)
            potential, current = rising + falling, sigma * (order * rising - (order + 1) * falling)
        return (2 * order + 1) / ((order * potential - current) * SHELL_RADII[0] ** (order + 1))
