"""Measuring how much cleaning took away."""

from __future__ import annotations

import math

import numpy as np

from quietbore.protocol import Flag
from quietbore.stages.block import Block, Findings, Layout, Stage


class Metered(Stage):
    """A stage, with the rms of its input and output compared over the corrected part of a scan.

    The input is taken before gradient correction, where a block carries that. Each second's mean
    is left out, and with it the electrode offsets.
    """

    def __init__(self, stage: Stage, layout: Layout, output_rate: float) -> None:
        self._stage = stage
        columns = list(layout.eeg or range(len(layout.names)))
        self._inputs = _Seconds(layout.rate, columns)
        self._outputs = _Seconds(output_rate, columns)

    def process(self, block: Block, *, final: bool = False) -> Block:
        output = self._stage.process(block, final=final)
        self._inputs.add(Block.of(block.start, block.samples if block.raw is None else block.raw))
        self._outputs.add(output)
        return output

    def findings(self) -> Findings:
        found = self._stage.findings()
        if whole := self._attenuation(0, math.inf):
            found.decisions["attenuation"] = whole
        if runs := found.decisions.get("runs"):
            starts = [run["start_s"] for run in runs]
            parts = map(self._attenuation, starts, [*starts[1:], math.inf])
            found.decisions["runs"] = [
                run | {"attenuation_db": part.get("decibels")}
                for run, part in zip(runs, parts, strict=True)
            ]
        return found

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


class _Seconds:
    """For each whole second: its variance, and whether it was all corrected and none of it bad."""

    def __init__(self, rate: float, columns: list[int]) -> None:
        self.variances: list[float] = []
        self.corrected: list[bool] = []
        self._rate, self._columns = rate, columns
        self._parts: list[Block] = []

    def add(self, block: Block) -> None:
        self._parts.append(Block(block.start, block.samples, block.flags))
        while block.stop >= (stop := math.ceil((len(self.variances) + 1) * self._rate)):
            held = Block.join(self._parts) if len(self._parts) > 1 else self._parts[0]
            second, rest = held.split(stop - held.start)
            state = second.flags & (Flag.CORRECTED | Flag.LEARNING | Flag.CLIPPED | Flag.MISSING)
            variance = second.samples.var(axis=0)[self._columns].mean()
            self.variances.append(float(variance))
            self.corrected.append(bool(np.all(state == Flag.CORRECTED)))
            self._parts = [rest]
