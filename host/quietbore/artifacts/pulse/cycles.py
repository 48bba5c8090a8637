"""Heart cycles cut from the history, screened for bursts, and their mean."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from quietbore.artifacts.pulse.history import History, Waves
from quietbore.core.block import Samples
from quietbore.core.flags import UNUSABLE, SampleFlag

FEWEST = 6  # cycles needed to tell an artifact from chance
SHORTEST_SECONDS = 0.25
LONGEST_SECONDS = 1.8
OVERLAP_SECONDS = 0.1  # a cycle runs on past the next R peak, which takes this long to be known
BURST_RATIO = 3.0  # of a cycle's rms to that of the channel's quieter cycles
FLAT_UV = 0.05


@dataclass(frozen=True)
class Cycle:
    """The samples from one R peak to just past the next, about their mean.

    A channel that is flat or holds a burst is zero, and False in `sound`.
    """

    beat: float
    waves: Waves
    sound: NDArray[np.bool_]


class _Cut(NamedTuple):
    waves: Waves
    rms: Waves
    flags: int


class CycleCutter:
    """Cuts a history into cycles. It keeps them, since all but the newest are wanted again."""

    def __init__(self, history: History) -> None:
        self._history = history
        self._cuts: dict[tuple[int, int], _Cut] = {}

    def cycles(self, beats: Sequence[float], now: int) -> list[Cycle]:
        """The usable cycles between `beats`, from samples before `now`."""
        if len(beats) < 2:
            return []
        rate, end = self._history.rate, min(now, self._history.stop)
        # A much longer interval holds a missed beat, whose artifact is no part of this cycle.
        longest = min(1.25 * float(np.median(np.diff(beats))), LONGEST_SECONDS * rate)
        spans = {}
        for beat, following in itertools.pairwise(beats):
            first = round(beat)
            stop = min(first + round(min(following - beat, longest) + OVERLAP_SECONDS * rate), end)
            if min(following, stop) - beat >= SHORTEST_SECONDS * rate:
                spans[beat] = first, stop
        self._cuts = {span: self._cuts.get(span) or self._cut(*span) for span in spans.values()}
        cuts = {beat: self._cuts[span] for beat, span in spans.items()}
        # One railed channel flags every sample. The others can still be learnt from.
        clipped = SampleFlag.CLIPPED.value
        railed = sum(bool(cut.flags & clipped) for cut in cuts.values()) > 0.75 * len(cuts)
        spoilt = int(UNUSABLE if railed else UNUSABLE | clipped)
        return _screened({beat: cut for beat, cut in cuts.items() if not cut.flags & spoilt})

    def _cut(self, first: int, stop: int) -> _Cut:
        waves = self._history.waves(first, stop)
        waves = waves - waves.mean(axis=0)
        rms = np.sqrt(np.einsum("tc,tc->c", waves, waves) / len(waves))
        return _Cut(waves, rms, int(np.bitwise_or.reduce(self._history.flags(first, stop))))


def _screened(cuts: dict[float, _Cut]) -> list[Cycle]:
    if not cuts:
        return []
    rms = np.array([cut.rms for cut in cuts.values()])
    alive = rms > FLAT_UV  # False for NaN too
    ranked = np.sort(np.where(alive, rms, np.inf), axis=0)
    lower_quartile = ranked[alive.sum(axis=0) // 4, np.arange(rms.shape[1])]
    sound = alive & (rms < BURST_RATIO * lower_quartile)
    # A burst on many channels is on the rest as well, if smaller.
    whole = sound.sum(axis=1) > 0.75 * sound.sum(axis=1).max()
    return [
        Cycle(beat, cut.waves if every else np.where(channels, cut.waves, 0), channels)
        for (beat, cut), channels, every, keep in zip(
            cuts.items(), sound, sound.all(axis=1), whole, strict=True
        )
        if keep
    ]


def mean_cycle(cycles: Sequence[Cycle]) -> Samples:
    """The mean from the R peak on. It dwindles at ages that fewer than half the cycles reach."""
    shape = max(len(cycle.waves) for cycle in cycles), len(cycles[0].sound)
    total, ending = np.zeros((2, *shape), np.float32)
    for cycle in cycles:
        total[: len(cycle.waves)] += cycle.waves
        ending[len(cycle.waves) - 1] += cycle.sound
    count = np.cumsum(ending[::-1], axis=0)[::-1]
    return np.divide(total, np.maximum(count, max(len(cycles) / 2, 1)), dtype=float)


def holds_artifact(cycles: Sequence[Cycle]) -> bool:
    """Whether the cycles have more in common than chance or an ordinary ECG pickup explains."""
    length = int(np.median([len(cycle.waves) for cycle in cycles]))
    step = max(1, length // 200)
    alike = [cycle for cycle in cycles if len(cycle.waves) >= 0.7 * length]
    stack = np.array([cycle.waves[: int(0.7 * length) : step] for cycle in alike], float)
    # What is left of a drift is the same slope in every cycle.
    trends = np.linalg.qr(np.vander(np.arange(stack.shape[1], dtype=float), 2))[0]
    stack -= trends @ (trends.T @ stack)
    count = np.sum([cycle.sound for cycle in alike], axis=0)
    used = count >= FEWEST - 1
    if not used.any():
        return False
    stack, count = stack[:, :, used], count[used]
    shared = np.sum(stack.sum(axis=0) ** 2, axis=0) / count
    varying = (np.sum(stack**2, axis=(0, 1)) - shared) / (count - 1)
    f_ratio = float(np.median(shared / np.maximum(varying, FLAT_UV**2)))  # near 1 by chance
    return f_ratio > max(10, 1 + 0.25 * len(alike))
