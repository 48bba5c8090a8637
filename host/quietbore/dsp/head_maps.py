"""Scalp maps of the pulse artifact, after Yan et al., Hum Brain Mapp 31:604 (2010).

Positions are metres from the centre of a spherical head: x to the right, y to the nose, z up. That
is the paper's frame turned half a turn about z. As in the paper, the field points from head to
foot and the leads run along meridians to a reference at the vertex. The maps take positions of
shape (channel, 3), and return microvolts of shape (channel,).
"""

from __future__ import annotations

import functools
import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]

HEAD_RADIUS = 0.095
# The paper's model artery, like the internal carotid.
VESSEL_RADIUS = 0.005
VESSEL_LENGTH = 0.01

# "EEG Fp1-REF" and "Fc5." name one electrode. "Fp1-F7" is a bipolar lead, which has no place.
_DECORATION = re.compile(r"^ *eeg *|(-(ref|le|avg?|[am][12]))?[. ]*$")
OLDER_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}


def nod_map(positions: Floats, degrees_per_second: float, field_tesla: float) -> Floats:
    """Microvolts at each electrode as the head nods forward (equation 12)."""
    size, azimuth = _rotation(positions, degrees_per_second, field_tesla)
    return size * np.cos(azimuth)


def roll_map(positions: Floats, degrees_per_second: float, field_tesla: float) -> Floats:
    """Microvolts as the head tilts towards the left shoulder (equation 12, with a sine)."""
    size, azimuth = _rotation(positions, degrees_per_second, field_tesla)
    return size * np.sin(azimuth)


def flow_map(positions: Floats, velocity: ArrayLike, field_tesla: float) -> Floats:
    """Microvolts from blood, its velocity a vector in m/s, at the head's centre (equation 14)."""
    radius = np.linalg.norm(positions, axis=-1)
    hall_field = np.cross(np.asarray(velocity, dtype=float), [0, 0, -field_tesla])
    return 1e6 * 3 * VESSEL_RADIUS**2 * VESSEL_LENGTH / (4 * radius**3) * (positions @ hall_field)


def standard_positions(names: Sequence[str]) -> Floats:
    """Where electrodes with 10-10 names lie, shape (channel, 3). Other names get NaN."""
    sites = _sites()
    labels = [_DECORATION.sub("", name.casefold()) for name in names]
    rows = [sites.get(OLDER_NAMES.get(label, label), np.full(3, np.nan)) for label in labels]
    return np.reshape(rows, (len(names), 3))


@functools.cache
def _sites() -> dict[str, Floats]:
    from mne.channels import make_standard_montage  # the simulator needs the maps, but not MNE

    cap = make_standard_montage("easycap-M1", head_size=HEAD_RADIUS)  # an ideal sphere
    return {name.casefold(): place for name, place in cap.get_positions()["ch_pos"].items()}


def _rotation(
    positions: Floats, degrees_per_second: float, field_tesla: float
) -> tuple[Floats, Floats]:
    """The part of equation 12 that nod and roll share, and each electrode's azimuth."""
    x, y, z = np.moveaxis(positions, -1, 0)
    polar = np.arctan2(np.hypot(x, y), z)
    volts = (x**2 + y**2 + z**2) * field_tesla * np.radians(degrees_per_second) * polar / 2
    return 1e6 * volts, np.arctan2(y, x)
