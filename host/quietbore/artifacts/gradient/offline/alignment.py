"""Following a scan from any one of its volumes to both its ends. Times are in samples."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from quietbore.artifacts.gradient.offline.disk import release_pages
from quietbore.artifacts.gradient.period import high_band
from quietbore.artifacts.gradient.shrink import TINY
from quietbore.core.block import Samples
from quietbore.dsp.interpolate import derivative, resample

MIN_CORRELATION = 0.8
SILENT = 0.1  # of the last volume's power
MAX_MISSES = 5  # loud volumes in a row that are unlike the last good one
MIN_VOLUMES = 3
PHASES = 4  # shifts tried within each sample
MAX_STEPS, CLOSE_ENOUGH = 4, 0.02  # of the search for a shift; samples
# A volume is disturbed if a channel changed this many times more than usual, in power. No more than
# a share of the volumes can be.
DISTURBED, MAX_DISTURBED = 9.0, 0.2


@dataclass(frozen=True)
class Run:
    """Scanning from sample `start` to `stop`, in volumes that begin at `onsets`.

    The first and last volume may reach beyond it. Only the `sound` ones belong in a template.
    """

    start: int
    stop: int
    period: float
    onsets: NDArray[np.float64]
    valid: NDArray[np.bool_]


@dataclass(frozen=True)
class _Match:
    """A volume, as compared with the one next to it."""

    number: int
    onset: float
    correlation: float
    change: Samples


@dataclass(frozen=True)
class VolumeAligner:
    """Finds runs in `samples`. A volume may lie up to `shift_limit` off its run's steady pace."""

    samples: Samples
    shift_limit: float = 0.0
    min_correlation: float = 0.0

    def follow(self, onset: float, period: float, within: range) -> Run | None:
        """The run that has a volume at `onset`, if there is one `within` those samples."""
        earlier = list(self._walk(onset, period, -1, within))
        later = list(self._walk(onset, period, 1, within))
        matches = earlier + later
        if len(matches) + 1 < MIN_VOLUMES:
            return None
        measured = {0: onset} | {match.number: match.onset for match in matches}
        period, origin = np.polyfit(list(measured), list(measured.values()), 1).tolist()
        numbers = np.arange(min(measured) - 1, max(measured) + 2)
        onsets = origin + period * numbers
        rows = np.array(list(measured)) - numbers[0]
        shifts = list(measured.values()) - onsets[rows]
        onsets[rows] += shifts.clip(-self.shift_limit, self.shift_limit)

        start = self._end(onsets[1], onsets[3] - onsets[1], within)
        stop = self._end(onsets[-2] + period, onsets[-4] - onsets[-2], within)
        valid = np.isin(numbers, [0, *self._valid(matches)])
        kept = (onsets + period > start) & (onsets < stop)
        if stop - start < (MIN_VOLUMES - 1) * period:
            return None
        return Run(start, stop, period, onsets[kept], valid[kept])

    def _walk(self, onset: float, period: float, step: int, within: range) -> Iterator[_Match]:
        """The volumes on one side that are each like the last, until silence or another scan."""
        reference, last = resample(self.samples, onset, round(period)), 0
        for number in itertools.count(step, step):
            expected = onset + (number - last) * period
            inside = within.start <= expected + period / 2 < within.stop
            if not inside or abs(number - last) > MAX_MISSES + 1:
                return
            release_pages()
            found, volume = self._align(reference, expected)
            old, new = high_band(reference), high_band(volume)
            old_power, new_power = np.sum(old**2, axis=0), np.sum(new**2, axis=0)
            live = old_power > TINY
            if not live.any() or np.median(new_power[live] / old_power[live]) < SILENT:
                return
            likeness = np.sum(old * new, axis=0) / np.sqrt(old_power * new_power + TINY)
            correlation = float(np.median(likeness[live]))
            if correlation >= MIN_CORRELATION:
                yield _Match(number, found, correlation, np.var(volume - reference, axis=0))
                reference, onset, last = volume, found, number

    def _align(self, reference: Samples, onset: float) -> tuple[float, Samples]:
        """The onset nearby at which the signal is most like `reference`, and the volume there."""
        length = len(reference)
        wanted = high_band(reference)
        scales = 1 / np.sqrt(np.sum(wanted**2, axis=0) + TINY)
        wanted *= scales
        if reach := math.ceil(2 * self.shift_limit):
            fits = {}
            for first in onset - reach + np.arange(PHASES) / PHASES:
                wide = high_band(resample(self.samples, first, length + 2 * reach)) * scales
                for lag in range(2 * reach + 1):
                    fits[first + lag] = np.vdot(wide[lag:][: len(wanted)], wanted)
            onset = max(fits, key=fits.__getitem__)
        slope = derivative(wanted)
        volume = resample(self.samples, onset, length)
        for _ in range(MAX_STEPS):
            errors = wanted - high_band(volume) * scales
            # Channels count by how well they fit, so a loose lead does not pull.
            weighted = slope / (np.sum(errors**2, axis=0) + 1e-3)
            shift = np.vdot(weighted, errors) / (np.vdot(weighted, slope) + TINY)
            onset += float(np.clip(shift, -0.5, 0.5))
            volume = resample(self.samples, onset, length)
            if abs(shift) < CLOSE_ENOUGH:
                break
        return onset, volume

    def _end(self, near: float, inward: float, within: range) -> int:
        """The sample at which the signal stops being like itself two volumes further `inward`."""
        reach = abs(inward) / 2
        first = max(round(near - reach), within.start)
        stop = min(round(near + reach), within.stop)
        here = high_band(resample(self.samples, first - 2, stop - first + 3))
        there = high_band(resample(self.samples, first - 2 + inward, stop - first + 3))
        benefit = (here**2 - (here - there) ** 2) @ (1 / (np.sum(there**2, axis=0) + TINY))
        total = np.append(0, np.cumsum(benefit))
        return first + int(total.argmin() if inward > 0 else total.argmax())

    def _valid(self, matches: list[_Match]) -> list[int]:
        changes = np.array([match.change for match in matches])
        unrest = np.max(changes / (np.median(changes, axis=0) + TINY), axis=1)
        limit = max(DISTURBED, np.quantile(unrest, 1 - MAX_DISTURBED, method="higher"))
        return [
            match.number
            for match, level in zip(matches, unrest, strict=True)
            if level <= limit and match.correlation >= self.min_correlation
        ]
