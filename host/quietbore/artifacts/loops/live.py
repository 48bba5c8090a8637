"""Loop regression from past samples alone."""

from __future__ import annotations

from functools import partial

import numpy as np

from quietbore.artifacts.loops.coupling import SETTLING_SECONDS, CouplingFilter, Drift, Estimate
from quietbore.artifacts.loops.regressors import Regressors
from quietbore.artifacts.loops.subtraction import Subtraction
from quietbore.core.background import BackgroundFit
from quietbore.core.block import Block
from quietbore.core.diagnostics import CorrectionStatus, Diagnostics
from quietbore.core.layout import Layout
from quietbore.core.stage import Stage

FIT_SECONDS = 0.1  # allowed for an update; less than a hop, and enough that none is waited for


class LiveLoopRegression(Stage):
    """Subtracts what the loops predict from the EEG columns, with no delay.

    Blocks are in microvolts, as in `layout`. `alone` says that no pulse stage follows.
    """

    def __init__(self, layout: Layout, *, alone: bool) -> None:
        self._regressors = Regressors(layout, 0, look_ahead=False)
        self._filter = CouplingFilter(layout.rate, len(layout.eeg), smoothed=False)
        self._subtraction = Subtraction(layout, alone=alone)
        self._fits: BackgroundFit[tuple[Estimate, Drift]] = BackgroundFit("loops")
        self._fit_length = round(FIT_SECONDS * layout.rate)
        self._estimate: Estimate | None = None
        self._alive = np.ones(len(layout.eeg), bool)
        self._outdated = False  # the channels have changed since the estimate was made

    def process(self, block: Block, *, final: bool = False) -> Block:
        ready, rest = [block.split(0)[0]], block
        regressors, hop = self._regressors, self._regressors.hop
        while len(rest):
            count = min(hop - rest.start % hop, self._fits.due - rest.start)
            part, rest = rest.split(int(count))
            for piece in regressors.screen(part):
                regressors.append(piece)
                ready.append(self._corrected(piece.block))
            if part.stop == self._fits.due:
                self._estimate, self._outdated = self._fits.take()[0], False
            if part.stop % hop == 0:
                batch = regressors.end_hop()
                self._alive, self._outdated = batch.alive, batch.changed
                self._fits.start(partial(self._filter.update, batch), part.stop + self._fit_length)
        return Block.join(ready)

    def diagnostics(self) -> Diagnostics:
        return self._subtraction.diagnostics()

    def live_status(self) -> dict[str, CorrectionStatus]:
        return {"loops": CorrectionStatus(uncorrected=self._subtraction.uncorrected)}

    def _corrected(self, block: Block) -> Block:
        regressors, estimate = self._regressors, self._estimate
        artifact, expected, settled = None, np.zeros(len(block)), False
        if estimate is not None:
            changed = self._outdated or regressors.changed
            settled = estimate.seconds >= SETTLING_SECONDS and not changed
            if estimate.predictive:
                columns = regressors.at(block.start, block.stop)
                artifact = columns @ estimate.weights * self._alive
                expected = (columns @ estimate.uncertainty * columns).sum(axis=1)
        activity = regressors.activity(block.start, block.stop)
        return self._subtraction.apply(
            block, artifact, regressors.faults, activity, expected, settled=settled
        )
