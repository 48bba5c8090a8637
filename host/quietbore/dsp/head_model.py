"""What the brain can put on the scalp: the lead field of a three-shell spherical head.

The series is that of Ary, Klein and Fender, IEEE Trans Biomed Eng 28:447 (1981). Places are in
head radii from the sphere's centre: x to the right, y to the nose, z up.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from quietbore.core.layout import Layout
from quietbore.dsp.head_maps import standard_positions

Floats = NDArray[np.float64]

BRAIN_RADIUS, SKULL_RADIUS = 0.87, 0.92
SKULL_CONDUCTIVITY = 1 / 30  # of the brain's and the scalp's; adults range from 1/15 to 1/80
TERMS = 40  # of the series; the last is under 0.1% of the first for the shallowest source
GRID_STEP = 0.16  # 15 mm; finer costs time, and electrodes are not placed well enough to gain
MAX_ECCENTRICITY = 0.82
LOWEST_SOURCE = -0.4  # the floor of the temporal lobes
DEPTH_WEIGHTING = 0.3  # 0 expects equal moments of all sources, and 1 equal sizes on the scalp
MIN_ELECTRODES = 6  # with a known place; a dipole alone has six parameters


@dataclass(frozen=True)
class HeadModel:
    """The scalp maps of a grid of dipoles that fills the brain.

    Attributes
    ----------
    electrodes
        Unit vectors, of shape (channel, 3). NaN for a channel whose place is not known.
    places
        Of the dipoles, of shape (place, 3).
    lead_field
        Of shape (channel, place, 3): the map of a unit dipole along x, y and z, against the mean
        of the placed electrodes, in arbitrary units. Zero for a channel that is not placed.
    """

    electrodes: Floats
    places: Floats
    lead_field: Floats

    @classmethod
    def of(cls, electrodes: Floats) -> HeadModel:
        places, placed = _grid(), np.isfinite(electrodes).all(axis=1)
        field = np.zeros((len(electrodes), len(places), 3))
        field[placed] = lead_field(electrodes[placed], places)
        return cls(electrodes, places, field).pick(np.arange(len(electrodes)))

    @property
    def placed(self) -> NDArray[np.bool_]:
        return np.asarray(np.isfinite(self.electrodes).all(axis=1))

    def covariance(self, placement_error: float) -> Floats:
        """Of independent dipoles all through the brain, with a mean variance near 1.

        `placement_error` is the share of a map's size that misplaced electrodes add to it.
        """
        maps = self.source_maps()
        return np.asarray(maps @ maps.T + np.diag(np.where(self.placed, placement_error**2, 1)))

    def source_maps(self) -> Floats:
        """Those dipoles' maps, each at its expected size. Of shape (channel, source)."""
        powers = np.sum(self.lead_field**2, axis=(0, 2), keepdims=True)
        maps = (self.lead_field / powers**DEPTH_WEIGHTING).reshape(len(self.lead_field), -1)
        return np.asarray(maps * np.sqrt(self.placed.sum() / np.sum(maps**2)))

    def pick(self, channels: NDArray[np.intp]) -> HeadModel:
        """The model for some of the channels."""
        field, placed = self.lead_field[channels], self.placed[channels]
        field[placed] -= field[placed].sum(axis=0) / max(placed.sum(), 1)
        return HeadModel(self.electrodes[channels], self.places, field)


def head_model(layout: Layout) -> HeadModel | None:
    """The model for the layout's EEG columns, or None if too few have a known place.

    The recording's own positions are used, unless its names place more of the electrodes.
    """
    columns = list(layout.eeg)
    named = standard_positions([layout.names[column] for column in columns])
    given = np.array(layout.positions or np.full((len(layout.names), 3), np.nan))[columns]
    counts = [np.isfinite(each).all(axis=1).sum() for each in (given, named)]
    if max(counts) < max(MIN_ELECTRODES, len(columns) / 2):
        return None
    positions = given - _sphere_centre(given) if counts[0] >= counts[1] else named
    return HeadModel.of(positions / np.linalg.norm(positions, axis=1, keepdims=True))


def lead_field(electrodes: Floats, places: Floats) -> Floats:
    """Potentials against infinity, of shape (electrode, place, 3), at unit vectors."""
    eccentricity = np.linalg.norm(places, axis=1)
    radial = places / eccentricity[:, None]
    cosine = electrodes @ radial.T
    legendre, previous, slope = cosine, np.ones_like(cosine), np.ones_like(cosine)
    along, across = np.zeros((2, *cosine.shape))
    for n in range(1, TERMS + 1):
        weight = _shell_gain(n) * eccentricity ** (n - 1)
        along += weight * n * legendre
        across += weight * slope
        slope = (n + 1) * legendre + cosine * slope
        legendre, previous = ((2 * n + 1) * cosine * legendre - n * previous) / (n + 1), legendre
    return (along - across * cosine)[..., None] * radial + across[..., None] * electrodes[:, None]


def _shell_gain(n: int) -> float:
    ratio, inner, outer = SKULL_CONDUCTIVITY, BRAIN_RADIUS, SKULL_RADIUS
    power, mixed = 2 * n + 1, (n + 1) * ratio + n
    divisor = (
        mixed * (n * ratio / (n + 1) + 1)
        + (1 - ratio) * mixed * (inner**power - outer**power)
        - n * (1 - ratio) ** 2 * (inner / outer) ** power
    )
    return ratio * power**3 / (n * (n + 1) * divisor)


@functools.cache
def _grid() -> Floats:
    axis = (np.arange(-6, 6) + 0.5) * GRID_STEP  # the centre itself has no radial direction
    places = np.stack(np.meshgrid(axis, axis, axis, indexing="ij"), axis=-1).reshape(-1, 3)
    inside = np.linalg.norm(places, axis=1) <= MAX_ECCENTRICITY
    return places[inside & (places[:, 2] >= LOWEST_SOURCE - 1e-9)]


def _sphere_centre(positions: Floats) -> Floats:
    """Of the least-squares sphere through the positions that are known."""
    known = positions[np.isfinite(positions).all(axis=1)]
    design = np.column_stack([2 * known, np.ones(len(known))])
    return np.asarray(np.linalg.lstsq(design, np.sum(known**2, axis=1))[0][:3])
