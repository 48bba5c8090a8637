"""How far the cleaned stream has come: what must outlive the stages, and their process."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

import numpy as np

from quietbore.config.changes import Change
from quietbore.config.setup import Setup
from quietbore.core.block import Block
from quietbore.core.events import MARKED, Event, Kind
from quietbore.core.flags import FLAG_DTYPE, SampleFlag
from quietbore.core.layout import Layout
from quietbore.util.errors import QuietboreError


class Timeline:
    """Keeps the output in step with the raw file, with every marker, whatever was not cleaned.

    Attributes
    ----------
    setup
        The settings, with the changes so far.
    rate, step
        The output's rate in Hz, and the number of input samples to an output sample.
    stop
        The next output sample.
    """

    def __init__(self, layout: Layout, setup: Setup) -> None:
        self.setup, self.rate = setup, setup.output.rate_for(layout.rate)
        self.step = Fraction(layout.rate / self.rate).limit_denominator(10**6)
        self.stop = 0
        self._last = np.zeros((1, len(layout.names)))
        self._markers: list[Event] = []

    def output_index(self, index: int) -> int:
        """The first output sample at or after an input sample."""
        return math.ceil(index / self.step)

    def hold_markers(self, block: Block) -> None:
        """Keep an input block's markers until the output reaches them."""
        for event in block.events:
            if event.kind in MARKED:
                step = float(self.step)
                self._markers.append(
                    replace(event, index=event.index / step, known=event.known / step)
                )

    def apply_changes(self, block: Block) -> None:
        for event in block.events:
            if event.kind is Kind.SETTING:
                with contextlib.suppress(QuietboreError):  # the stages refuse it too, and say so
                    self.setup = Change.parse(event.text).applied_to(self.setup)

    def emit(self, block: Block) -> Block:
        """The next output block, with the markers that are due in place of its own."""
        if block.events or self._markers:
            stop = block.stop if len(block) else self.stop
            due = [event for event in self._markers if round(event.index) < stop]
            block = block.with_events([*(e for e in block.events if e.kind not in MARKED), *due])
        self.advance(block)
        return block

    def advance(self, block: Block) -> None:
        """Go past an output block that has its markers."""
        if len(block):
            self.stop, self._last = block.stop, block.samples[-1:]
        if block.events:
            self._markers = [event for event in self._markers if event not in block.events]

    def fill(self, stop: int) -> Iterator[Block]:
        """The last sample again, flagged MISSING, up to output sample `stop`."""
        rows = self._last.repeat(min(max(stop - self.stop, 0), round(self.rate)), axis=0)
        while (count := min(stop - self.stop, len(rows))) > 0:
            flags = np.full(count, SampleFlag.MISSING, FLAG_DTYPE)
            yield self.emit(Block(self.stop, rows[:count], flags))
