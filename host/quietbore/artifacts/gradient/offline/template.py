"""A moving-average template for each sweep of a run. Times are in samples."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from quietbore.artifacts.gradient.offline.alignment import Run
from quietbore.artifacts.gradient.offline.gain import EDGE_SAMPLES, gain_step
from quietbore.artifacts.gradient.shrink import shrink
from quietbore.config.gradient import GradientSettings
from quietbore.core.block import Block, Samples
from quietbore.core.flags import SampleFlag
from quietbore.core.overlap import in_parallel
from quietbore.dsp.decimate import REACH
from quietbore.dsp.iir import running_sum
from quietbore.dsp.interpolate import SHIFT_KERNEL, resample

NOISE_SWEEPS = 8  # more estimate the noise better for shrinkage, and take longer
MAX_STEADY_JITTER = 0.05  # samples; above it, sweeps start early, so as not to split an edge
QUIET_SAMPLES = 10  # before a volume, among which a silence is sought
DAMAGED = (SampleFlag.CLIPPED | SampleFlag.MISSING).value


@dataclass(frozen=True)
class _Sweep:
    """A sweep's first differences on the run's own grid, with zeros where they are not `valid`.

    Differences have no offset, so part of one sweep can be averaged with the whole of others.
    """

    differences: Samples
    valid: NDArray[np.bool_]


@dataclass(frozen=True)
class _Average:
    """A template, the `mean` differences of its `count` sweeps, and a few `others` of those."""

    template: Samples | None
    mean: Samples
    others: list[_Sweep]
    count: float
    has_gain_steps: bool


class SweepTemplates:
    """Averages, for each sweep of a run, the sweeps around it. A sweep is a volume or a slice."""

    def __init__(self, recorded: Block, run: Run, settings: GradientSettings, rate: float) -> None:
        self._recorded, self._run, self._settings, self._rate = recorded, run, settings, rate
        self._has_gain_steps = False
        per_volume = settings.slices if settings.mode == "slice" else 1
        duration = min(settings.duration_ms / 1000 * rate or run.period, run.period)
        # Decimation spreads the artifact, into the silence between volumes if there is any.
        spread = REACH if per_volume == 1 and run.period - duration >= 2 * REACH else 0
        self._length = run.duration or duration / per_volume + 2 * spread
        jitter = 0 if run.duration else np.abs(np.diff(run.onsets) - run.period).max()
        # Volumes that move against each other must be split in the silence before each.
        lead = spread or (REACH + jitter if jitter > MAX_STEADY_JITTER and per_volume == 1 else 0)
        self._onsets = (run.onsets[:, None] - lead + self._length * np.arange(per_volume)).ravel()
        self._accepted = run.accepted.repeat(per_volume)
        self._ends = np.minimum(
            self._onsets + self._length + jitter, np.append(self._onsets[1:], math.inf)
        )
        self._margin = SHIFT_KERNEL.reach + 2 + math.ceil(jitter)
        self._size = math.ceil(self._length) + 2 * self._margin
        # The grid meets the samples at the first sweep, so a whole period needs no shifting.
        self._origins = self._onsets - self._onsets[0] % 1 - self._margin

    def __iter__(self) -> Iterator[tuple[slice, Samples | None]]:
        """Each sweep's rows, and its artifact (time, channel), or None if nothing was averaged."""
        return in_parallel(self._jobs())

    def _jobs(self) -> Iterator[Callable[[], tuple[slice, Samples | None]]]:
        sweeps: dict[int, _Sweep] = {}
        members: list[int] = []
        total = np.zeros((self._size - 1, self._recorded.samples.shape[1]))
        counts = np.zeros((self._size - 1, 1))
        for number, origin in enumerate(self._origins):
            before, members = members, self._members(number)
            sweeps = {n: sweeps.get(n) or self._extract(n) for n in {*before, *members}}
            for n in sorted(set(before) ^ set(members)):
                change = np.add if n in members else np.subtract
                change(total, sweeps[n].differences, out=total)
                change(counts, sweeps[n].valid, out=counts)
            first = max(math.ceil(self._onsets[number]), self._run.start)
            stop = min(math.ceil(self._ends[number]), self._run.stop)
            if first >= stop:
                continue
            mean, rows = total / np.maximum(counts, 1), slice(first, stop)
            template = self._integrate(mean) if counts.any() else None
            others = []
            if template is not None and not self._settings.window and len(members) > 1:
                others = [sweeps[n] for n in members[:: math.ceil(len(members) / NOISE_SWEEPS)]]
                if not self._has_gain_steps:
                    self._has_gain_steps = self._gain_step(rows, template, origin) is not None
                    template = self._integrate(mean) if self._has_gain_steps else template
            average = _Average(template, mean, others, float(counts.mean()), self._has_gain_steps)
            yield partial(self._artifact, average, rows, origin)

    def _artifact(
        self, average: _Average, rows: slice, origin: float
    ) -> tuple[slice, Samples | None]:
        if (template := average.template) is None:
            return rows, None
        if average.others:
            template = template - self._leakage(template, average)
        step = self._gain_step(rows, template, origin) if average.has_gain_steps else None
        artifact = resample(template, rows.start - origin, rows.stop - rows.start)
        return rows, artifact if step is None else artifact + step

    def _gain_step(self, rows: slice, template: Samples, origin: float) -> Samples | None:
        artifact = resample(template, rows.start - origin, rows.stop - rows.start)
        return gain_step(self._recorded.samples[rows] - artifact, artifact, self._rate)

    def _members(self, number: int) -> list[int]:
        """The sweeps in a sweep's template. It is never in its own."""
        accepted = np.flatnonzero(self._accepted)
        accepted = accepted[accepted != number]
        before = self._settings.window or self._settings.averages
        count = self._settings.window or 2 * self._settings.averages
        first = max(min(int(np.searchsorted(accepted, number)) - before, len(accepted) - count), 0)
        return accepted[first : first + count].tolist()

    def _extract(self, number: int) -> _Sweep:
        origin = self._origins[number]
        differences = np.diff(resample(self._recorded.samples, origin, self._size), axis=0)
        indices = round(origin) + np.arange(len(differences))
        # A run's ends lack the overlap with a neighbour that its other volumes have.
        valid = (indices >= self._run.start + SHIFT_KERNEL.reach) & (
            indices < self._run.stop - SHIFT_KERNEL.reach
        )
        if self._run.duration and number + 1 < len(self._onsets):
            valid &= indices < self._onsets[number + 1] + REACH / 2  # the next may come early
        valid &= self._recorded.flags.take(indices, mode="clip") & DAMAGED == 0
        return _Sweep(differences * valid[:, None], valid[:, None])

    def _integrate(self, differences: Samples) -> Samples:
        """The waveform with those differences, without the electrodes' offset and drift.

        The artifact ends a sweep where it began, and an induced voltage sums to zero over it.
        """
        template = running_sum(np.vstack([np.zeros_like(differences[:1]), differences]))
        first = self._margin
        if self._has_gain_steps:  # that then holds only from one silence to the next
            power = np.sum(differences[first - QUIET_SAMPLES - 2 : first + 2] ** 2, axis=1)
            first += int(np.convolve(power, np.ones(4), "valid").argmin()) - QUIET_SAMPLES

        def mean_slope(wave: Samples) -> Samples:
            return (resample(wave, first + self._length, 1) - wave[first]) / self._length

        template -= np.arange(self._size)[:, None] * mean_slope(template)
        return template - mean_slope(running_sum(template))

    def _leakage(self, template: Samples, average: _Average) -> Samples:
        """The EEG and pulse artifact in a template, estimated over one period and then repeated."""
        length = max(round(self._length), 2)
        core = slice(self._margin, self._margin + length)
        deviations = np.empty((len(average.others), *template[core].shape), np.float32)
        for row, sweep in enumerate(average.others):
            differences = sweep.differences[core] - average.mean[core] * sweep.valid[core]
            deviation = running_sum(differences - differences.mean(axis=0))
            step = None
            if average.has_gain_steps:
                step = gain_step(deviation, template[core], self._rate)
            if step is not None:
                deviation -= step
                inner = deviation[EDGE_SAMPLES:-EDGE_SAMPLES]
                inner -= np.linspace(inner[0], inner[-1], len(inner))
                deviation[:EDGE_SAMPLES] = deviation[-EDGE_SAMPLES:] = 0
            deviations[row] = deviation
        leakage = template[core] - shrink(template[core], deviations, average.count)
        leakage -= leakage.mean(axis=0)
        return leakage[(np.arange(self._size) - self._margin) % length]
