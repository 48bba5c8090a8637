"""Measuring how much cleaning took away."""

from __future__ import annotations

import math

import numpy as np

from quietbore.core.block import Block, Samples
from quietbore.core.diagnostics import CorrectionStatus, Diagnostics
from quietbore.core.flags import Flags, SampleFlag
from quietbore.core.layout import Layout
from quietbore.core.stage import Stage
from quietbore.util.jit import kernel

_REMOVED = int(SampleFlag.GRADIENT_REMOVED)
_RELEVANT_FLAGS = int(
    SampleFlag.GRADIENT_REMOVED | SampleFlag.GRADIENT_LEFT | SampleFlag.CLIPPED | SampleFlag.MISSING
)


class AttenuationMeter(Stage):
    """Wraps `stage`, and compares the rms of its input and output where a scan was corrected.

    `layout` describes the input, and `output_rate` is in Hz. The input is taken before gradient
    correction, where a block carries that. Each second's mean is removed, and with it the electrode
    offsets. The result, in microvolts and dB, is the decision "attenuation", and each run's
    "attenuation_db".
    """

    def __init__(self, stage: Stage, layout: Layout, output_rate: float) -> None:
        self._stage = stage
        columns = list(layout.eeg or range(len(layout.names)))
        self._inputs = _SecondVariances(layout.rate, columns)
        self._outputs = _SecondVariances(output_rate, columns)

    def process(self, block: Block, *, final: bool = False) -> Block:
        output = self._stage.process(block, final=final)
        self._inputs.add(block.start, block.samples if block.raw is None else block.raw)
        self._outputs.add(output.start, output.samples, output.flags)
        return output

    def diagnostics(self) -> Diagnostics:
        found = self._stage.diagnostics()
        if overall := self._attenuation(0, math.inf):
            found.decisions["attenuation"] = overall
        if runs := found.decisions.get("runs"):
            starts = [run["start_s"] for run in runs]
            parts = map(self._attenuation, starts, [*starts[1:], math.inf])
            found.decisions["runs"] = [
                run | {"attenuation_db": part.get("decibels")}
                for run, part in zip(runs, parts, strict=True)
            ]
        return found

    def live_status(self) -> dict[str, CorrectionStatus]:
        return self._stage.live_status()

    def _attenuation(self, start: float, stop: float) -> dict[str, float]:
        """The figures between two times, in seconds, or none if nothing was corrected there."""
        pairs = zip(self._inputs.variances, self._outputs.variances, strict=False)
        counted = [
            pair
            for second, pair in enumerate(pairs)
            if start <= second + 0.5 < stop and self._outputs.corrected[second]
        ]
        before, after = np.mean(counted or [(0, 0)], axis=0).tolist()
        if not (before and after):
            return {}
        return {
            "seconds": len(counted),
            "input_microvolts": round(math.sqrt(before), 2),
            "output_microvolts": round(math.sqrt(after), 2),
            "decibels": round(10 * math.log10(before / after), 1),
        }


class _SecondVariances:
    """For each whole second: its variance, and whether it was all corrected and none of it bad."""

    def __init__(self, rate: float, columns: list[int]) -> None:
        self.variances: list[float] = []
        self.corrected: list[bool] = []
        self._rate, self._columns = rate, columns
        self._sums = np.zeros((3, 0))  # the second's first sample, and sums about it
        self._count, self._all_corrected = 0, True

    def add(self, start: int, samples: Samples, flags: Flags | None = None) -> None:
        while len(samples):
            if not self._count:
                self._sums = np.zeros((3, samples.shape[1]))
                self._sums[0] = samples[0]
            remaining = math.ceil((len(self.variances) + 1) * self._rate) - start
            _accumulate(self._sums, np.ascontiguousarray(samples[:remaining]))
            self._count += len(samples[:remaining])
            if flags is not None:
                if np.count_nonzero(flags[:remaining] & _RELEVANT_FLAGS != _REMOVED):
                    self._all_corrected = False
                flags = flags[remaining:]
            if remaining <= len(samples):
                mean, square = self._sums[1:, self._columns] / self._count
                self.variances.append(float(np.mean(square - mean**2)))
                self.corrected.append(self._all_corrected)
                self._count, self._all_corrected = 0, True
            start, samples = start + remaining, samples[remaining:]


@kernel(nogil=True)
def _accumulate(sums: Samples, samples: Samples) -> None:
    level, total, squares = sums[0], sums[1], sums[2]
    for row in samples:
        for column in range(len(row)):
            deviation = row[column] - level[column]
            total[column] += deviation
            squares[column] += deviation * deviation
