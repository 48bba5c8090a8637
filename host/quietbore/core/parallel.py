"""Different stages for different channels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from quietbore.core.block import Block
from quietbore.core.diagnostics import CorrectionStatus, Diagnostics
from quietbore.core.stage import Stage


class Parallel(Stage):
    """Gives each stage its own columns, and puts their outputs side by side again.

    All the stages have one output rate. Flags and events are those of the first.
    """

    def __init__(self, branches: Sequence[tuple[Sequence[int], Stage]]) -> None:
        self._branches = [(list(columns), stage) for columns, stage in branches if columns]
        self._waiting = [Block.of(0, np.empty((0, len(columns)))) for columns, _ in self._branches]

    def process(self, block: Block, *, final: bool = False) -> Block:
        if len(self._branches) == 1:
            return self._branches[0][1].process(block, final=final)
        outputs = []
        for (columns, stage), waiting in zip(self._branches, self._waiting, strict=True):
            part = replace(block, samples=block.samples.take(columns, axis=1), raw=None)
            outputs.append(Block.join([waiting, stage.process(part, final=final)]))
        count = min(map(len, outputs))
        samples = np.empty((count, block.samples.shape[1]))
        for (columns, _), output in zip(self._branches, outputs, strict=True):
            samples[:, columns] = output.samples[:count]
        self._waiting = [output.split(count)[1] for output in outputs]
        return replace(outputs[0].split(count)[0], samples=samples, raw=None)

    def diagnostics(self) -> Diagnostics:
        found = Diagnostics()
        for _, stage in self._branches:
            found.add(stage.diagnostics())
        return found

    def live_status(self) -> dict[str, CorrectionStatus]:
        columns, stage = self._branches[0]
        if len(self._branches) == 1:
            return stage.live_status()
        return {
            name: replace(status, columns=[columns[column] for column in status.columns])
            for name, status in stage.live_status().items()
        }
