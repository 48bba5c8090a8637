"""Events to add to a scan, to see what cleaning does to them: from dipoles, and from the eyes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import cycle
from typing import NamedTuple

import numpy as np

from quietbore.util.errors import QuietboreError
from quietbore_sim.signals.brain import SPIKE_SHAPE
from quietbore_sim.signals.head import Head
from quietbore_sim.signals.montage import REFERENCE_POSITION, electrodes
from quietbore_sim.signals.waves import Floats

PAUSE_SECONDS = (0.6, 1.2)  # Between events; it varies so that they keep no time with the heart.

_BRIEF_SECONDS = 1.0
_EYES = np.array([(-0.032, 0.07, -0.035), (0.032, 0.07, -0.035)])  # Metres.


@dataclass(frozen=True, eq=False)
class Repeats:
    """One kind of event, and each time that it comes."""

    wave: Floats  # Microvolts, shape (time, channel).
    starts: np.ndarray  # Samples.

    @property
    def spans(self) -> list[slice]:
        return [slice(start, start + len(self.wave)) for start in self.starts]


def _peaks(times: Floats, shape: np.ndarray) -> Floats:
    """A sum of Gaussians, each a row of centre, width and height."""
    centres, widths, heights = shape.T
    return np.exp(-0.5 * ((times[:, None] - centres) / widths) ** 2) @ heights


def _spike(times: Floats) -> Floats:
    return _peaks(times - 0.1, SPIKE_SHAPE)


def _spike_run(times: Floats) -> Floats:
    return np.sum([_spike(times - onset) for onset in np.arange(8) / 3], axis=0)


def _evoked(times: Floats) -> Floats:
    return _peaks(times, np.array([(0.06, 0.012, 0.3), (0.11, 0.02, -1.0), (0.2, 0.035, 0.8)]))


def _alpha(times: Floats) -> Floats:
    return np.sin(np.pi * times / times[-1]) ** 2 * np.sin(2 * np.pi * 10 * times)


def _seizure(times: Floats) -> Floats:
    """A sharply contoured rhythm that grows as it slows from 7 to 4 Hz."""
    elapsed = times / times[-1]
    phase = 2 * np.pi * times * (7 - 1.5 * elapsed)
    envelope = np.minimum(np.sqrt(elapsed), 15 * (1 - elapsed))
    return -envelope * (np.cos(phase) + 0.35 * np.cos(2 * phase) + 0.12 * np.cos(3 * phase))


def _blink(times: Floats) -> Floats:
    """The lid closes faster than it opens."""
    return _peaks(times, np.array([(0.15, 0.04, 1.0), (0.24, 0.065, 0.5)]))


class _Source(NamedTuple):
    course: Callable[[Floats], Floats]
    seconds: float
    microvolts: float  # At its peak, where the scalp has most of it, against the scalp's mean.
    places: Sequence[tuple[float, float, float]] = ()  # Head radii. The eyes have none.
    moments: Sequence[tuple[float, float, float]] = ()


SOURCES = {
    "superficial spike": _Source(_spike, 0.6, 100, [(0.42, 0.25, 0.6)], [(0.5, 0.4, 0.75)]),
    "temporal spike": _Source(_spike, 0.6, 80, [(-0.68, 0.15, -0.15)], [(-0.9, 0.2, -0.4)]),
    "deep spike": _Source(_spike, 0.6, 35, [(0.3, 0.12, -0.25)], [(0.6, 0.3, -0.75)]),
    "evoked response": _Source(
        _evoked, 0.4, 8, [(-0.55, -0.05, 0.1), (0.55, -0.05, 0.1)], [(0, 0.45, 0.9)] * 2
    ),
    "alpha burst": _Source(_alpha, 2, 30, [(-0.15, -0.65, 0.15)], [(-0.2, -0.9, 0.4)]),
    "spike run": _Source(_spike_run, 3, 80, [(-0.25, 0.55, 0.35)], [(-0.2, 0.7, 0.7)]),
    "seizure": _Source(_seizure, 8, 70, [(0.6, 0.05, -0.2)], [(0.8, 0.1, -0.6)]),
    "blink": _Source(_blink, 0.5, 150),
}
KINDS = tuple(SOURCES)
BRAIN_KINDS = tuple(kind for kind in KINDS if SOURCES[kind].places)


def event_wave(kind: str, head: Head, rate: float) -> Floats:
    """One event in microvolts, shape (time, electrode)."""
    source = _source(kind)
    course = source.course(np.arange(round(source.seconds * rate), dtype=np.float64) / rate)
    # Sized on a dense cap, so that a sparse one may miss the peak, as it would on a person.
    everywhere = _map(source, replace(head, electrodes=electrodes(256)[1]))
    size = np.abs(course).max() * np.abs(everywhere - everywhere.mean()).max()
    return np.outer(course, source.microvolts / size * _map(source, head))


def event_times(
    kinds: Sequence[str], start: float, stop: float, rng: np.random.Generator
) -> dict[str, list[float]]:
    """Onsets in seconds, with no overlap: each kind, then the brief ones thrice more, and again."""
    brief = [kind for kind in kinds if _source(kind).seconds < _BRIEF_SECONDS]
    onsets: dict[str, list[float]] = {kind: [] for kind in kinds}
    time = start
    for kind in cycle([*kinds, *brief * 3]):
        if time + SOURCES[kind].seconds > stop:
            break
        onsets[kind].append(time)
        time += SOURCES[kind].seconds + rng.uniform(*PAUSE_SECONDS)
    if missing := [kind for kind in kinds if not onsets[kind]]:
        raise QuietboreError(f"no room from {start:g} s to {stop:g} s for: {', '.join(missing)}")
    return onsets


def _source(kind: str) -> _Source:
    if kind not in SOURCES:
        raise QuietboreError(f"an event must be one of {', '.join(KINDS)}; not {kind!r}")
    return SOURCES[kind]


def _map(source: _Source, head: Head) -> Floats:
    if source.places:
        return head.dipole_maps(source.places, source.moments).sum(axis=0)
    # The eyes lie outside the skull, so each is taken as an upward dipole in a uniform medium.
    offsets = np.vstack([head.electrodes, REFERENCE_POSITION])[:, None] - _EYES
    distances = np.maximum(np.linalg.norm(offsets, axis=2), 0.04)  # No electrode is on a lid.
    potentials = np.sum(offsets[..., 2] / distances**3, axis=1)
    return potentials[:-1] - potentials[-1]
