"""Head movements: the pulse's own nod, roll and flex, many times larger and at no fixed time."""

from collections.abc import Sequence

import numpy as np

from quietbore_sim.signals.pulse import FLEX, NOD, ROLL
from quietbore_sim.signals.waves import SUBJECT_RATE, Floats

SECONDS = (0.8, 2.0)
LEAD_SHIFT = 0.03  # Of each pulse map's rms: how much a movement changes it for good.

_HERTZ = (0.5, 7.0)  # From a slow turn to a jerk.
_WAVES = 8
_FLEX_PER_DEGREE = 12.0  # Microvolts a tesla for each degree a second, about as in the pulse.


def movement_spans(onsets: Sequence[float], rng: np.random.Generator) -> Floats:
    """The start and end of each, in seconds, shape (movement, 2)."""
    starts = np.sort(np.array(onsets, float))
    return np.column_stack([starts, starts + rng.uniform(*SECONDS, len(starts))])


def movement_sources(
    spans: Floats, shape: tuple[int, ...], degrees_per_second: float, rng: np.random.Generator
) -> Floats:
    """In the units and `shape` of the pulse's sources. Each movement peaks at the given speed."""
    sources = np.zeros(shape)
    for start, stop in spans:
        index = np.arange(np.ceil(start * SUBJECT_RATE), stop * SUBJECT_RATE).astype(int)
        elapsed = index / SUBJECT_RATE - start
        hertz = np.geomspace(*_HERTZ, _WAVES) * rng.uniform(0.85, 1.15, _WAVES)
        waves = np.exp(2j * np.pi * elapsed[:, None] * hertz) / np.sqrt(hertz)
        speeds = (waves @ (rng.standard_normal((_WAVES, 3, 2)) @ [1, 1j])).real
        speeds *= np.sin(np.pi * elapsed / (stop - start))[:, None]
        speeds *= degrees_per_second / np.hypot(speeds[:, 0], speeds[:, 1]).max()
        inside = index < len(sources)
        sources[index[inside, None], [NOD, ROLL, FLEX]] += speeds[inside] * [1, 1, _FLEX_PER_DEGREE]
    return sources


def shifted_leads(
    spans: Floats, sources: Floats, maps: Floats, times: Floats, rng: np.random.Generator
) -> Floats:
    """What the pulse artifact gains as each movement leaves the leads lying another way.

    `sources` (time, source) are at `times`. The result has shape (time, electrode).
    """
    size = LEAD_SHIFT * np.sqrt(np.sum(maps**2, axis=1, keepdims=True) / max(maps.shape[1], 1))
    change = np.zeros((len(times), maps.shape[1]))
    for span in spans:
        done = np.interp(times, span, [0, 1])[:, None]
        change += done * sources @ (size * rng.standard_normal(maps.shape))
    return change
