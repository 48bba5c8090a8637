"""Electrodes on a spherical head. Metres from its centre: x to the right, y to the nose, z up."""

import numpy as np
from numpy.typing import ArrayLike

from quietbore.dsp.head_maps import HEAD_RADIUS, standard_positions
from quietbore_sim.signals.waves import Floats

ECG_POSITION = (-0.05, 0.05, -0.35)
REFERENCE_POSITION = HEAD_RADIUS * np.array([0, np.sin(np.pi / 8), np.cos(np.pi / 8)])  # FCz.

# Degrees down from the vertex, and from the right ear towards the nose.
# The order lets the first few cover the whole head.
TEN_TWENTY = {
    "T7": (90, 180),
    "T8": (90, 0),
    "O1": (90, -108),
    "O2": (90, -72),
    "F7": (90, 144),
    "F8": (90, 36),
    "C3": (45, 180),
    "C4": (45, 0),
    "Fp1": (90, 108),
    "Fp2": (90, 72),
    "P7": (90, -144),
    "P8": (90, -36),
    "F3": (60, 129),
    "F4": (60, 51),
    "P3": (60, -129),
    "P4": (60, -51),
    "Fz": (45, 90),
    "Cz": (0, 0),
    "Pz": (45, -90),
}
# What a cap of 32 adds to those, and then one of 64.
_TEN_TEN = (
    "Oz FC1 FC2 CP1 CP2 FC5 FC6 CP5 CP6 TP9 TP10 POz Fpz "
    "F1 F2 C1 C2 P1 P2 AF3 AF4 FC3 FC4 CP3 CP4 PO3 PO4 F5 F6 C5 C6 P5 P6 AF7 AF8 "
    "FT7 FT8 TP7 TP8 PO7 PO8 FT9 FT10 CPz Iz"
)

_CAP_EDGE_DEGREES = 112
_PLASTIC_NUMBER = 1.324717957244746


def on_scalp(polar_degrees: ArrayLike, azimuth_degrees: ArrayLike) -> Floats:
    """Positions, shape (..., 3), for angles given as in `TEN_TWENTY`."""
    polar, azimuth = np.radians(polar_degrees), np.radians(azimuth_degrees)
    across = np.sin(polar)
    directions = [across * np.cos(azimuth), across * np.sin(azimuth), np.cos(polar)]
    return HEAD_RADIUS * np.stack(directions, axis=-1)


def electrodes(count: int) -> tuple[list[str], Floats]:
    """Names and positions of a cap. A larger cap keeps the electrodes of a smaller one."""
    names = list(TEN_TWENTY)[:count]
    angles = [TEN_TWENTY[name] for name in names]
    generated = [_generated_angles(number) for number in range(len(names) + 1, count + 1)]
    names += [f"E{number}" for number in range(len(names) + 1, count + 1)]
    return names, on_scalp(*np.reshape([*angles, *generated], (count, 2)).T)


def ten_ten_electrodes(count: int) -> tuple[list[str], Floats]:
    """As `electrodes`, but the first 64 all have standard names and places."""
    names, positions = electrodes(count)
    named = _TEN_TEN.split()[: max(count - len(TEN_TWENTY), 0)]
    rows = slice(len(TEN_TWENTY), len(TEN_TWENTY) + len(named))
    names[rows], positions[rows] = named, standard_positions(named)
    return names, positions


def unit(vectors: Floats) -> Floats:
    """Each row scaled to a length of 1."""
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def _generated_angles(number: int) -> tuple[float, float]:
    """A low-discrepancy sequence, which covers the cap evenly wherever it is cut off."""
    down, around = (number / _PLASTIC_NUMBER) % 1, (number / _PLASTIC_NUMBER**2) % 1
    height = 1 - down * (1 - np.cos(np.radians(_CAP_EDGE_DEGREES)))
    return np.degrees(np.arccos(height)), 360 * around
