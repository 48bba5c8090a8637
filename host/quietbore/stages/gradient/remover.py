"""The stage that subtracts each run's templates."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from quietbore.errors import QuietboreError
from quietbore.protocol import Flag
from quietbore.stages.block import Block, Findings, Layout, Stage
from quietbore.stages.canceller import GradientSettings
from quietbore.stages.decimate import REACH
from quietbore.stages.gradient.runs import Run, extended, find_runs
from quietbore.stages.gradient.template import Estimate, Templates

SEAM = math.ceil(REACH)


@dataclass(frozen=True)
class Timing:
    """What is known of a recording before it is read: its triggers and length, at its own rate."""

    triggers: Sequence[int]
    length: int
    rate: float


class GradientRemover(Stage):
    """Subtracts from each volume the mean of `averages` volumes before it and as many after.

    It follows decimation, which leaves a signal that can be shifted by any fraction of a sample.
    Within a run it holds back that many volumes. Pauses pass untouched, but for the SEAM samples
    on either side of a run's ends, which no template fits: they are bridged and flagged.
    """

    def __init__(self, layout: Layout, settings: GradientSettings, timing: Timing) -> None:
        for name in settings.skip:
            if name not in layout.names:
                raise QuietboreError(f"gradient.skip names {name!r}, which is not a channel")
        self._corrected = np.array([name not in settings.skip for name in layout.names])
        self._input_rate = timing.rate
        self._continuous = settings.continuous
        self._runs, self._spurious = find_runs(timing.triggers, timing.rate, settings)
        if settings.continuous:
            self._runs = [extended(run, timing.length) for run in self._runs]
        self._templates = deque(
            _templates(run, settings, timing.rate, layout.rate) for run in self._runs
        )
        self._history: Block | None = None
        self._waiting: deque[Block] = deque()
        self._released = 0

    def process(self, block: Block, *, final: bool = False) -> Block:
        arrived = Block(block.start, block.samples, block.flags)
        history = Block.join([self._history, arrived] if self._history else [arrived])
        if len(block):
            self._waiting.append(Block(block.start, block.samples.copy(), block.flags.copy()))
        for templates in self._templates if len(history) else ():
            for estimate in templates.advance(history, final):
                self._subtract(estimate)
        while self._templates and self._templates[0].settled_to == math.inf:
            self._templates.popleft()
        needed = min([history.stop - 1, *(t.needs_from for t in self._templates)])
        self._history = history.split(int(needed) - history.start)[1]

        settled = self._templates[0].settled_to if self._templates else math.inf
        ready = [Block.of(self._released, block.samples[:0], block.events)]
        while self._waiting and (final or self._waiting[0].stop <= settled):
            ready.append(self._waiting.popleft())
        self._released = ready[-1].stop
        return Block.join(ready)

    def findings(self) -> Findings:
        rate = self._input_rate
        runs = [
            {
                "onset_s": round(run.onset / rate, 6),
                "tr_s": round(run.period / rate, 8),
                "volumes": run.volumes,
            }
            for run in self._runs
        ]
        found = Findings({"gradient_runs": runs})
        lost = [
            run.onset + volume * run.period
            for run in self._runs
            for volume in sorted(set(range(run.volumes)) - set(run.marked))
            if not self._continuous
        ]
        for kind, fate, samples in (
            ("lost", "filled in", lost),
            ("spurious", "ignored", self._spurious),
        ):
            if samples:
                seconds = [round(sample / rate, 4) for sample in samples]
                found.decisions[f"{kind}_triggers_s"] = seconds
                found.warnings.append(f"{kind.capitalize()} triggers {fate}: {len(seconds)}.")
        return found

    def _subtract(self, estimate: Estimate) -> None:
        for block in self._waiting:
            if block.start >= estimate.stop:
                break
            first, stop = max(estimate.start, block.start), min(estimate.stop, block.stop)
            if first >= stop:
                continue
            rows = slice(first - block.start, stop - block.start)
            if estimate.artifact is None:
                block.flags[rows] |= Flag.LEARNING.value
            else:
                artifact = estimate.artifact[first - estimate.start : stop - estimate.start]
                block.samples[rows] -= artifact * self._corrected
                block.flags[rows] |= Flag.CORRECTED.value


def _templates(run: Run, settings: GradientSettings, input_rate: float, rate: float) -> Templates:
    period = run.period * rate / input_rate
    onset = (run.onset / input_rate + settings.start_offset_ms / 1000) * rate
    length = min(settings.duration_ms / 1000 * rate or period, period)
    sweeps = settings.slices if settings.mode == "slice" else 1
    # Decimation spreads the artifact. Silence between volumes has room for that; otherwise the
    # run's two ends are unlike any other join between volumes.
    seam = SEAM if rate < input_rate else 0
    if sweeps == 1 and period - length >= 2 * REACH:
        onset, length, seam = onset - REACH, length + 2 * REACH, 0
    volumes = np.arange(run.volumes)
    onsets = onset + period * volumes[:, None] + length / sweeps * np.arange(sweeps)
    marked = np.isin(volumes, run.marked).repeat(sweeps)
    return Templates(onsets.ravel(), marked, length / sweeps, settings.averages, seam)
