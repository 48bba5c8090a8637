"""The artifact of each sweep of a run, from the sweeps around it. Times are in block samples."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from quietbore.stages.block import Block, Samples

SINC_REACH, KAISER_BETA = 12, 8.0
# Against the run's usual power, a sweep outside USUAL stays out of templates, and one below SILENT
# has no artifact.
USUAL, SILENT = (0.7, 1.4), 0.1
FEWEST_NEIGHBOURS = 2


@dataclass(frozen=True)
class Estimate:
    """The artifact from sample `start` to `stop`, or None where it is not known."""

    start: int
    stop: int
    artifact: Samples | None


@dataclass(frozen=True)
class _Sweep:
    """A sweep resampled to the run's own grid, with margins."""

    samples: Samples
    level: Samples
    power: float
    whole: bool


class Templates:
    """Averages, for each sweep in turn, up to `reach` sweeps on either side of it.

    A sweep is a volume or a slice: `length` samples from one of `onsets`. Those that are `marked`
    had a trigger, and so show what the artifact's power should be. Within `seam` samples of the
    run's ends the estimate is whatever leaves a straight line.
    """

    def __init__(
        self,
        onsets: NDArray[np.float64],
        marked: NDArray[np.bool_],
        length: float,
        reach: int,
        seam: int,
    ) -> None:
        self._onsets, self._marked, self._reach, self._seam = onsets, marked, reach, seam
        self._starts = np.ceil(np.round(onsets, 6)).astype(int)
        self._stops = np.ceil(np.round(onsets + length, 6)).astype(int)
        self._stops[:-1] = np.minimum(self._stops[:-1], self._starts[1:])
        # The grid meets the samples at the first sweep, so a whole period needs no shifting.
        self._margin = SINC_REACH + 2 + seam
        self._origins = onsets + (self._starts[0] - onsets[0]) - self._margin
        self._core = slice(self._margin, self._margin + max(round(length), 2))
        self._size = self._core.stop + 1 + self._margin
        self._sweeps: dict[int, _Sweep] = {}
        self._members: dict[int, _Sweep] = {}
        self._total: Samples | float = 0.0
        self._usual_power = 0.0
        self._read = self._done = 0

    @property
    def needs_from(self) -> float:
        """The first sample that is still to be read."""
        if self._read == len(self._onsets):
            return math.inf
        return math.floor(self._origins[self._read]) - SINC_REACH

    @property
    def settled_to(self) -> float:
        """The first sample that a later estimate may cover."""
        if self._done == len(self._onsets):
            return math.inf
        return self._starts[self._done] - self._seam

    def advance(self, history: Block, final: bool) -> Iterator[Estimate]:
        """Read what `history` completes, and give the estimates that this makes ready."""
        count = len(self._onsets)
        while self._read < count:
            if not final and self.needs_from + self._size + 2 * SINC_REACH >= history.stop:
                return
            self._sweeps[self._read] = self._cut(history, self._read)
            self._read += 1
            while self._done < (count if self._read == count else self._read - self._reach):
                yield from self._estimate(self._done)
                self._sweeps.pop(self._done - self._reach, None)
                self._done += 1
        self._sweeps, self._members, self._total = {}, {}, 0.0

    def _cut(self, history: Block, number: int) -> _Sweep:
        samples = resample(history.samples, self._origins[number] - history.start, self._size)
        core = samples[self._core]
        power = float(np.median(np.mean(np.diff(core, axis=0) ** 2, axis=0)))
        whole = self._starts[number] >= 0 and self._stops[number] <= history.stop
        return _Sweep(samples, core.mean(axis=0), power, whole)

    def _estimate(self, number: int) -> Iterator[Estimate]:
        start, stop = int(self._starts[number]), int(self._stops[number])
        self._choose_members(number)
        own = self._sweeps[number]
        if own.whole and own.power < SILENT * self._usual_power:
            return
        if len(self._members) < FEWEST_NEIGHBOURS:
            yield Estimate(start, stop, None)
            return
        template, origin, seam = self._template(), self._origins[number], self._seam
        before = seam if number == 0 else 0
        after = seam if number == len(self._onsets) - 1 else 0
        first, count = start - before - 1, stop - start + before + after + 2
        artifact = resample(template, first - origin, count)
        recorded = resample(own.samples, first - origin, count) if before or after else artifact
        if before:
            artifact[0] = 0
            _bridge(artifact[: 2 * seam + 2], recorded[: 2 * seam + 2])
            yield Estimate(start - seam, start + seam, None)
        if after:
            artifact[-1] = 0
            _bridge(artifact[-2 * seam - 2 :], recorded[-2 * seam - 2 :])
            yield Estimate(stop - seam, stop + seam, None)
        yield Estimate(start - before, stop + after, artifact[1:-1])

    def _choose_members(self, number: int) -> None:
        whole = {n: sweep for n, sweep in self._sweeps.items() if sweep.whole}
        if powers := [sweep.power for n, sweep in whole.items() if self._marked[n]]:
            self._usual_power = float(np.median(powers))
        low, high = (share * self._usual_power for share in USUAL)
        members = {n: s for n, s in whole.items() if n != number and low <= s.power <= high}
        # The ends of a run lack the overlap with a neighbour that every other sweep has.
        inner = {n: sweep for n, sweep in members.items() if 0 < n < len(self._onsets) - 1}
        members = inner if len(inner) > FEWEST_NEIGHBOURS else members
        for n in sorted(members.keys() - self._members.keys()):
            self._total += members[n].samples
        for n in sorted(self._members.keys() - members.keys()):
            self._total -= self._members[n].samples
        self._members = members

    def _template(self) -> Samples:
        """The members' mean, without the electrodes' offset and drift.

        An induced voltage sums to zero over a sweep, so a sweep's level holds no artifact, and
        nor does the slope between levels. A line fitted within the sweep would hold some.
        """
        first, last = min(self._members), max(self._members)
        rise = self._members[last].level - self._members[first].level
        slope = rise / (self._onsets[last] - self._onsets[first])
        template = self._total / len(self._members) - np.arange(self._size)[:, None] * slope
        return template - template[self._core].mean(axis=0)


def _bridge(artifact: Samples, recorded: Samples) -> None:
    """Change `artifact` between its ends, so that subtracting it leaves a straight line."""
    left = recorded - artifact
    artifact[:] = recorded - np.linspace(left[0], left[-1], len(left))


def resample(samples: Samples, first: float, count: int) -> Samples:
    """Band-limited `samples` at `count` places, one apart from `first`. The ends are held."""
    whole, fraction = divmod(round(float(first), 6), 1)
    if not fraction:
        return samples.take(int(whole) + np.arange(count), axis=0, mode="clip")
    offsets = np.arange(1 - SINC_REACH, SINC_REACH + 1) - fraction
    weights = np.sinc(offsets) * np.i0(KAISER_BETA * np.sqrt(1 - (offsets / SINC_REACH) ** 2))
    rows = int(whole) + np.arange(1 - SINC_REACH, max(count, 1) + SINC_REACH)
    windows = sliding_window_view(samples.take(rows, axis=0, mode="clip"), len(weights), axis=0)
    return (weights / weights.sum()) @ windows.swapaxes(1, 2)[:count]
