"""Measuring how much cleaning took away."""

from __future__ import annotations

import math
from collections import deque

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
        self._before = self._after = 0.0
        self._seconds = 0

    def process(self, block: Block, *, final: bool = False) -> Block:
        output = self._stage.process(block, final=final)
        self._inputs.add(Block.of(block.start, block.samples if block.raw is None else block.raw))
        self._outputs.add(output)
        while self._inputs.ready and self._outputs.ready:
            (before, _), (after, clean) = (
                self._inputs.ready.popleft(),
                self._outputs.ready.popleft(),
            )
            if clean:
                self._before += before
                self._after += after
                self._seconds += 1
        return output

    def findings(self) -> Findings:
        found = self._stage.findings()
        if self._before and self._after:
            found.decisions["attenuation"] = {
                "seconds": self._seconds,
                "input_microvolts": round(math.sqrt(self._before / self._seconds), 2),
                "output_microvolts": round(math.sqrt(self._after / self._seconds), 2),
                "decibels": round(10 * math.log10(self._before / self._after), 1),
            }
        return found


class _Seconds:
    """For each whole second: its variance, and whether it was all corrected and none of it bad."""

    def __init__(self, rate: float, columns: list[int]) -> None:
        self.ready: deque[tuple[float, bool]] = deque()
        self._rate, self._columns = rate, columns
        self._parts: list[Block] = []
        self._count = 0

    def add(self, block: Block) -> None:
        self._parts.append(Block(block.start, block.samples, block.flags))
        while block.stop >= (stop := math.ceil((self._count + 1) * self._rate)):
            held = Block.join(self._parts) if len(self._parts) > 1 else self._parts[0]
            second, rest = held.split(stop - held.start)
            state = second.flags & (Flag.CORRECTED | Flag.LEARNING | Flag.CLIPPED | Flag.MISSING)
            variance = second.samples.var(axis=0)[self._columns].mean()
            self.ready.append((float(variance), bool(np.all(state == Flag.CORRECTED))))
            self._parts = [rest]
            self._count += 1
