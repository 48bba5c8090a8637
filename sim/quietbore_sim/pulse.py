"""The pulse artifact, after Yan, Mullinger, Geirsdottir and Bowtell, Hum Brain Mapp 31:604 (2010).

The maps take positions in the montage's frame, which is the paper's turned half a turn about z.
As in the paper, the field points from head to foot and the leads run along meridians to a
reference at the vertex.
"""

import numpy as np
from numpy.typing import ArrayLike

from quietbore_sim.heart import Rhythm
from quietbore_sim.waves import Floats, bumps

# The paper's model artery, like the internal carotid.
VESSEL_RADIUS = 0.005
VESSEL_LENGTH = 0.01

# Each row is a Gaussian: seconds after the R peak, width in seconds, height.
_NOD_DEGREES_PER_SECOND = np.array(
    [
        (0.17, 0.032, -0.46),
        (0.26, 0.036, 0.50),
        (0.38, 0.045, -0.27),
        (0.51, 0.055, 0.22),
        (0.67, 0.065, -0.05),
    ]
)
_ROLL_DEGREES_PER_SECOND = np.array(
    [(0.21, 0.030, 0.30), (0.32, 0.040, -0.33), (0.45, 0.045, 0.20), (0.59, 0.055, -0.08)]
)
_BLOOD_METRES_PER_SECOND = np.array([(0.18, 0.05, 0.126), (0.40, 0.08, 0.04)])
_SCALP_MICROVOLTS_PER_TESLA = np.array([(0.23, 0.05, 16), (0.42, 0.07, -8), (0.62, 0.08, -3)])

_HEIGHT_SPREAD = 0.36
_TIMING_SPREAD_SECONDS = 0.008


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


def pulse_maps(positions: Floats, field_tesla: float, rng: np.random.Generator) -> Floats:
    """Microvolts per unit of each of `pulse_sources`, shape (source, channel)."""
    return np.stack(
        [
            nod_map(positions, 1.0, field_tesla),
            roll_map(positions, 1.0, field_tesla),
            flow_map(positions, (0, 1, 0), field_tesla),
            # The scalp's swelling moves each electrode in its own way, and has no formula.
            field_tesla * rng.standard_normal(len(positions)),
        ]
    )


def pulse_sources(rhythm: Rhythm, length: int, rng: np.random.Generator) -> Floats:
    """Nod, roll, blood flow and scalp swelling, shape (time, source). No two beats are alike."""
    sources = []
    for shape in (
        _NOD_DEGREES_PER_SECOND,
        _ROLL_DEGREES_PER_SECOND,
        _BLOOD_METRES_PER_SECOND,
        _SCALP_MICROVOLTS_PER_TESLA,
    ):
        delays, widths, heights = shape.T
        late, larger = rng.standard_normal((2, len(rhythm.beats), len(shape)))
        centres = rhythm.beats[:, None] + rhythm.pace * delays + _TIMING_SPREAD_SECONDS * late
        gains = rhythm.stroke[:, None] * (1 + _HEIGHT_SPREAD * larger)
        sources.append(bumps(length, centres, rhythm.pace * widths, gains * heights))
    return np.stack(sources, axis=1)


def _rotation(
    positions: Floats, degrees_per_second: float, field_tesla: float
) -> tuple[Floats, Floats]:
    """The part of equation 12 that nod and roll share, and each electrode's azimuth."""
    x, y, z = np.moveaxis(positions, -1, 0)
    polar = np.arctan2(np.hypot(x, y), z)
    volts = (x**2 + y**2 + z**2) * field_tesla * np.radians(degrees_per_second) * polar / 2
    return 1e6 * volts, np.arctan2(y, x)
