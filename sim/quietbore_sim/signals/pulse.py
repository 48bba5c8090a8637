"""The pulse artifact: the maps of Yan et al. (2010), driven by waves that follow each beat."""

import numpy as np

from quietbore.dsp.head_maps import flow_map, nod_map, roll_map
from quietbore_sim.signals.heart import Rhythm
from quietbore_sim.signals.waves import Floats, gaussians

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
        centres = rhythm.beats[:, None] + rhythm.time_scale * delays + _TIMING_SPREAD_SECONDS * late
        gains = rhythm.stroke[:, None] * (1 + _HEIGHT_SPREAD * larger)
        sources.append(gaussians(length, centres, rhythm.time_scale * widths, gains * heights))
    return np.stack(sources, axis=1)
