"""Blink reduction, which comes after the other corrections (2.6.13)."""

from __future__ import annotations

from collections import deque
from dataclasses import replace

import numpy as np

from quietbore.artifacts.pulse.maglink.averages import RollingAverage, dilation
from quietbore.artifacts.pulse.maglink.triggers import DoubleCrossing
from quietbore.config.maglink import MagLinkSettings, points
from quietbore.core.block import Block, Samples
from quietbore.core.diagnostics import Diagnostics
from quietbore.core.layout import Layout
from quietbore.core.stage import Stage
from quietbore.dsp import signal

BLINK_MS = (-200.0, 300.0)  # about its peak
DRIFT_HZ = 0.5  # lower would let drift cross the threshold; higher would shrink the blink


class BlinkReduction(Stage):
    """Subtracts, during each blink, each channel's share of the column `eye`.

    The shares are regressions within the rolling average of blinks, where the EEG has cancelled.
    The output is held back by the length of a blink.
    """

    def __init__(self, layout: Layout, settings: MagLinkSettings, eye: int) -> None:
        self._eye = eye
        self._columns = [c for c in settings.corrected_columns(layout) if c != self._eye]
        self._start, self._end = points(BLINK_MS, layout.rate)
        self._find_blinks = DoubleCrossing(
            self._eye,
            settings.blink_microvolts,
            positive=settings.blink_microvolts > 0,
            refractory=self._end - self._start,
            sections=signal.butter(1, DRIFT_HZ, "highpass", fs=layout.rate, output="sos"),
        )
        self._average = RollingAverage(settings.averages)
        self._held = Block.of(0, np.zeros((0, len(layout.names))))
        self._peaks: deque[int] = deque()
        self._count = 0

    def process(self, block: Block, *, final: bool = False) -> Block:
        held = Block.join([self._held, replace(block, events=())])
        held = replace(held, samples=held.samples.copy())
        for blink in self._find_blinks(block):
            if blink.known - blink.index < self._end and blink.index + self._start >= 0:
                self._peaks.append(round(blink.index))
        while self._peaks and self._peaks[0] + self._end <= held.stop:
            peak = self._peaks.popleft() - held.start
            self._reduce(held.samples[peak + self._start : peak + self._end])
        ready, self._held = held.split(len(held) - (0 if final else self._end - self._start))
        return replace(ready, events=block.events)

    def diagnostics(self) -> Diagnostics:
        return Diagnostics({"blinks_reduced": self._count})

    def _reduce(self, epoch: Samples) -> None:
        # Measured from the line between its ends, a blink is subtracted without a step.
        blink = epoch - np.linspace(epoch[0], epoch[-1], len(epoch))
        self._average.add(blink)
        mean = self._average.mean()
        eye = np.broadcast_to(mean[:, [self._eye]], (len(mean), len(self._columns)))
        shares = dilation(eye, mean[:, self._columns])
        epoch[:, self._columns] -= np.outer(np.nan_to_num(blink[:, self._eye]), shares)
        self._count += 1
