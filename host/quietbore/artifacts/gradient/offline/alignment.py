"""Aligning a run's volumes, from any one of them out to both ends. Times are in samples."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from quietbore.artifacts.gradient.offline.disk import release_pages
from quietbore.artifacts.gradient.period import high_band
from quietbore.artifacts.gradient.shrink import TINY
from quietbore.core.block import Samples
from quietbore.dsp.interpolate import derivative, resample

MIN_CORRELATION = 0.8  # between volumes; lower follows through movement, and into other sequences
MIN_POWER_RATIO = 0.1  # to the last volume, or the run has ended; higher may end it at a movement
MAX_MISSES = 5  # unmatched volumes in a row; more bridges longer disturbances, but can join runs
MIN_VOLUMES = 3  # the fewest that give each volume an average of others
PHASES = 4  # shifts tried per sample; fewer are faster, but may settle on the wrong peak
MAX_SLIP = 12  # that is looked for, if a volume is not where it is due; a larger one parts two runs
SLIP_CORRELATION = 0.95  # that it takes, since a shift by a slice correlates nearly as well
# A step from one volume to the next is a slip if it is out by this much, and by this many times the
# median step's error.
MIN_SLIP, SLIP_RATIO = 0.03, 10.0
MAX_STEADY_ERROR = 0.1  # of the median step; above it the TR varies, and each step counts
MAX_ITERATIONS, SHIFT_TOLERANCE = 4, 0.02  # of the fine shift, in samples: precision against time
# A volume stays out of the templates if a channel changed by this many times its usual power. A
# lower ratio or a larger share keeps more disturbance out, but leaves fewer volumes to average.
DISTURBED_RATIO, MAX_DISTURBED_SHARE = 9.0, 0.2


@dataclass(frozen=True)
class Run:
    """Scanning from sample `start` to `stop`, in volumes that begin at `onsets`.

    The first and last volume may reach beyond it. Only the `accepted` ones belong in a template.
    In a gated run each lasts for `duration`, with silence on both sides, and `period` is the mean.
    Otherwise that is 0. `pattern` is the number of the scanner's volumes that each one holds.
    """

    start: int
    stop: int
    period: float
    onsets: NDArray[np.float64]
    accepted: NDArray[np.bool_]
    duration: int = 0
    pattern: int = 1


@dataclass(frozen=True)
class Match:
    """A volume, as compared with a reference. `change` is each channel's power of difference."""

    onset: float
    correlation: float
    change: Samples


@dataclass(frozen=True)
class VolumeAligner:
    """Aligns volumes in `samples`. Each may lie up to `shift_limit` off its run's even spacing."""

    samples: Samples
    shift_limit: float = 0.0
    min_correlation: float = 0.0

    def find_run(self, onset: float, period: float, within: range) -> Run | None:
        """The run that has a volume at `onset`, if there is one `within` those samples."""
        matches = dict(self._matches(onset, period, -1, within))
        matches |= self._matches(onset, period, 1, within)
        if len(matches) + 1 < MIN_VOLUMES:
            return None
        measured = {0: onset} | {number: match.onset for number, match in matches.items()}
        numbers = np.arange(min(measured) - 1, max(measured) + 2)
        period, onsets = self._evenly_spaced(measured, numbers)
        rows = np.array(list(measured)) - numbers[0]
        shifts = list(measured.values()) - onsets[rows]
        onsets[rows] += shifts.clip(-self.shift_limit, self.shift_limit)

        start = self._boundary(onsets[1], onsets[3] - onsets[1], within)
        stop = self._boundary(onsets[-2] + period, onsets[-4] - onsets[-2], within)
        # A volume that follows a disturbed one is still like the next.
        nearest = [
            replace(each, change=np.minimum(each.change, matches.get(n + np.sign(n), each).change))
            for n, each in matches.items()
        ]
        undisturbed = itertools.compress(matches, self.undisturbed(nearest))
        accepted = np.isin(numbers, [0, *undisturbed])
        kept = (onsets + period > start) & (onsets < stop)
        if stop - start < (MIN_VOLUMES - 1) * period:
            return None
        return Run(start, stop, period, onsets[kept], accepted[kept])

    def match(self, reference: Samples, onset: float, reach: int = 0) -> Match | None:
        """What is most like `reference` within about `reach` of `onset`, unless it is silence."""
        onset, volume = self._align(reference, onset, reach)
        old, new = high_band(reference), high_band(volume)
        old_power, new_power = np.sum(old**2, axis=0), np.sum(new**2, axis=0)
        active = old_power > TINY
        if not active.any() or np.median(new_power[active] / old_power[active]) < MIN_POWER_RATIO:
            return None
        correlations = np.sum(old * new, axis=0) / np.sqrt(old_power * new_power + TINY)
        change = np.var(volume - reference, axis=0)
        return Match(onset, float(np.median(correlations[active])), change)

    def undisturbed(self, matches: list[Match]) -> NDArray[np.bool_]:
        """Which of the volumes belong in a template."""
        changes = np.array([match.change for match in matches])
        disturbance = np.max(changes / (np.median(changes, axis=0) + TINY), axis=1)
        limit = max(
            DISTURBED_RATIO, np.quantile(disturbance, 1 - MAX_DISTURBED_SHARE, method="higher")
        )
        alike = np.array([match.correlation for match in matches]) >= self.min_correlation
        return np.asarray((disturbance <= limit) & alike)

    def _matches(
        self, onset: float, period: float, step: int, within: range
    ) -> Iterator[tuple[int, Match]]:
        """The volumes in direction `step` that each match the last, until silence or a new scan."""
        last, reach = 0, math.ceil(2 * self.shift_limit)
        reference = resample(self.samples, onset, round(period))
        for number in itertools.count(step, step):
            expected = onset + (number - last) * period
            inside = within.start <= expected + period / 2 < within.stop
            if not inside or abs(number - last) > MAX_MISSES + 1:
                return
            release_pages()
            match = self.match(reference, expected, reach)
            if match and match.correlation < MIN_CORRELATION:
                slipped = self.match(reference, expected, reach + MAX_SLIP)
                match = slipped if slipped and slipped.correlation >= SLIP_CORRELATION else match
            if match is None:
                return
            if match.correlation >= MIN_CORRELATION:
                yield number, match
                onset, last = match.onset, number
                reference = resample(self.samples, onset, len(reference))

    def _evenly_spaced(
        self, measured: dict[int, float], numbers: NDArray[np.intp]
    ) -> tuple[float, NDArray[np.float64]]:
        """The period, and the onsets of those `numbers`, on lines that break only at a slip."""
        known, times = np.array(sorted(measured.items())).T
        errors = np.diff(times) - np.median(np.diff(times) / np.diff(known)) * np.diff(known)
        usual = SLIP_RATIO * np.median(np.abs(errors))
        limit = max(MIN_SLIP, usual if usual < SLIP_RATIO * MAX_STEADY_ERROR else 0)
        parts = np.split(np.arange(len(known)), np.flatnonzero(np.abs(errors) > limit) + 1)
        steps, moves = (np.hstack([x[p] - x[p].mean() for p in parts]) for x in (known, times))
        steady = len(parts) < len(known) / 2
        period = steps @ moves / (steps @ steps) if steady else np.polyfit(known, times, 1)[0]
        origins = [np.mean(times[part] - period * known[part]) for part in parts]
        # Each volume was aligned with the last, and one that slipped midway misleads the next.
        middles = [period * known[part[len(part) // 2]] for part in parts]
        anchor = max(range(len(parts)), key=lambda n: len(parts[n]))
        reference = resample(self.samples, origins[anchor] + middles[anchor], round(period))
        for n in set(range(len(parts))) - {anchor}:
            origins[n] = self._align(reference, origins[n] + middles[n], 1)[0] - middles[n]
        firsts = [known[part[0]] for part in parts[1:]]
        offsets = np.take(origins, np.searchsorted(firsts, numbers, "right"))
        return float(period), offsets + period * numbers

    def _align(self, reference: Samples, onset: float, reach: int) -> tuple[float, Samples]:
        """The onset nearby at which the signal is most like `reference`, and the volume there."""
        length = len(reference)
        target = high_band(reference)
        scales = 1 / np.sqrt(np.sum(target**2, axis=0) + TINY)
        target *= scales
        if reach:
            fits = {}
            for first in onset - reach + np.arange(PHASES) / PHASES:
                wide = high_band(resample(self.samples, first, length + 2 * reach)) * scales
                for lag in range(2 * reach + 1):
                    fits[first + lag] = np.vdot(wide[lag:][: len(target)], target)
            onset = max(fits, key=fits.__getitem__)
        slope = derivative(target)
        volume = resample(self.samples, onset, length)
        for _ in range(MAX_ITERATIONS):
            errors = target - high_band(volume) * scales
            # Channels count by how well they fit, so a loose lead does not bias the shift.
            weighted = slope / (np.sum(errors**2, axis=0) + 1e-3)
            shift = np.vdot(weighted, errors) / (np.vdot(weighted, slope) + TINY)
            onset += float(np.clip(shift, -0.5, 0.5))
            volume = resample(self.samples, onset, length)
            if abs(shift) < SHIFT_TOLERANCE:
                break
        return onset, volume

    def _boundary(self, near: float, inward: float, within: range) -> int:
        """The run's end: where the signal stops matching itself two volumes further `inward`."""
        reach = abs(inward) / 2
        first = max(round(near - reach), within.start)
        stop = min(round(near + reach), within.stop)
        here = high_band(resample(self.samples, first - 2, stop - first + 3))
        there = high_band(resample(self.samples, first - 2 + inward, stop - first + 3))
        benefit = (here**2 - (here - there) ** 2) @ (1 / (np.sum(there**2, axis=0) + TINY))
        total = np.append(0, np.cumsum(benefit))
        return first + int(total.argmin() if inward > 0 else total.argmax())
