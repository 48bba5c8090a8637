"""The pulse artifact: the maps of Yan et al. (2010), driven by waves that follow each beat."""

import numpy as np

from quietbore.dsp.head_maps import flow_map, nod_map, roll_map
from quietbore_sim.signals.heart import Rhythm
from quietbore_sim.signals.montage import REFERENCE_POSITION, unit
from quietbore_sim.signals.waves import Floats, gaussians, ringing

NOD, ROLL, FLOW, FLEX = range(4)  # The first sources. The scalp's swelling flexes the cap.
ROUGH_SHARE = 0.12  # Of a map's rms, because no lead runs straight along its meridian.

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

# The head on its cushion, struck by each beat: source, hertz, decay in seconds, height.
_RESONANCES = (
    (NOD, 2.6, 1.0, 0.14),
    (NOD, 8.0, 0.8, 0.2),
    (NOD, 14.0, 0.3, 0.14),
    (ROLL, 3.2, 1.0, 0.08),
    (ROLL, 8.6, 0.8, 0.09),
    (FLEX, 11.5, 0.3, 4.0),
)
_BLOW_SECONDS = 0.14  # After the R peak.
_REALISTIC_SIZES = (0.8, 0.52, 0.7, 0.9)  # Of the first sources, to match a real recording's.
_ARTERY_SECONDS = (0.2, 0.27, 0.35)  # When the pulse reaches each group of the scalp's arteries.
_ARTERY_MICROVOLTS_PER_TESLA = 1.0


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


def realistic_pulse_maps(positions: Floats, field_tesla: float, rng: np.random.Generator) -> Floats:
    """For `realistic_pulse_sources`, against FCz: as `pulse_maps`, with leads that wander."""
    sites = np.vstack([positions, REFERENCE_POSITION])
    smooth = pulse_maps(sites, field_tesla, rng)
    # A cap that is squeezed one way bulges the other.
    x, y, _ = unit(sites).T
    smooth[FLEX] = field_tesla * ((x + 1j * y) ** 2 * 1j ** rng.uniform(0, 4)).real
    size = ROUGH_SHARE * smooth.std(axis=1, keepdims=True)
    size[FLOW] = 0  # It is conducted to the electrodes, whichever way the leads run.
    size[FLEX] *= 0.7  # The arteries, and its overlap with the nod and roll, make up the rest.
    maps = smooth[:, :-1] - smooth[:, -1:] + size * rng.standard_normal((4, len(positions)))
    arteries = field_tesla * rng.standard_normal((len(_ARTERY_SECONDS), len(positions)))
    return np.vstack([maps, arteries])


def realistic_pulse_sources(rhythm: Rhythm, length: int, rng: np.random.Generator) -> Floats:
    """`pulse_sources` that ring on until the next beat, and then the arteries under electrodes."""
    sources = pulse_sources(rhythm, length, rng) * _REALISTIC_SIZES

    def varied(delay: float, height: float) -> tuple[Floats, Floats]:
        late, larger = rng.standard_normal((2, len(rhythm.beats)))
        onsets = rhythm.beats + rhythm.time_scale * delay + _TIMING_SPREAD_SECONDS * late
        return onsets, height * rhythm.stroke * (1 + _HEIGHT_SPREAD * larger)

    for source, hertz, decay, height in _RESONANCES:
        tuned = hertz * rng.uniform(0.9, 1.1)
        sources[:, source] += ringing(length, *varied(_BLOW_SECONDS, height), tuned, decay)
    arteries = []
    for delay in _ARTERY_SECONDS:
        centres, heights = varied(delay, _ARTERY_MICROVOLTS_PER_TESLA)
        arteries.append(gaussians(length, centres, 0.04, heights))
    return np.column_stack([sources, *arteries])
