"""Cleaning that outlives a gap in the stream, and a stage that raises."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from fractions import Fraction

import numpy as np

from quietbore.config.changes import Change
from quietbore.config.setup import Setup
from quietbore.core.block import Block
from quietbore.core.diagnostics import BadSpan, CorrectionStatus, Diagnostics
from quietbore.core.events import MARKED, Event, Kind
from quietbore.core.flags import FLAG_DTYPE, SampleFlag
from quietbore.core.layout import Layout
from quietbore.core.restartable import Restartable
from quietbore.pipeline.stages import Chain

RETRY_SECONDS = 1.0  # lost after each failure; less would rebuild failing stages more often

logger = logging.getLogger(__name__)


class ResilientChain:
    """Restarts the stages after a gap in the input or an exception.

    The output's gap is filled with its last sample, flagged MISSING, so that sample indices stay
    aligned with the raw file. Markers bypass the stages, so none is lost with them. Each distinct
    exception is logged, and given to `warn`, once.
    """

    def __init__(
        self, layout: Layout, setup: Setup, chain: Chain, warn: Callable[[str], None]
    ) -> None:
        self.setup = setup
        self._layout, self._chain, self._warn = layout, chain, warn
        self._rate = setup.output.rate_for(layout.rate)
        self._step = Fraction(layout.rate / self._rate).limit_denominator(10**6)
        self._stages = Restartable(chain(layout, setup), layout.rate, float(self._step))
        self._next_input = self._next_output = 0  # the next input and output samples
        self._resume: int | None = None  # while the stages are down, where they start again
        self._last = np.zeros((1, len(layout.names)))
        self._markers: list[Event] = []
        self._filled: list[BadSpan] = []
        self._errors: set[str] = set()

    def process(self, block: Block, *, final: bool = False) -> Iterator[Block]:
        """Take microvolts at the source's rate, with gaps. Give output blocks with none."""
        step = float(self._step)
        self._markers += [
            replace(event, index=event.index / step, known=event.known / step)
            for event in block.events
            if event.kind in MARKED
        ]
        if block.start != self._next_input and self._resume is None:
            yield from self._guarded(self._stages.flush, self._next_input)
            self._resume = 0
        self._next_input = block.stop
        if self._resume is not None:
            first = self._aligned(max(self._resume, block.start))
            yield from self._fill(math.ceil(min(first, block.stop) / self._step))
            if first < block.stop:
                block = block.split(first - block.start)[1].with_events(block.events)
                self._resume = None
                yield from self._guarded(lambda: self._restart(first), block.stop)
        if self._resume is None:
            yield from self._guarded(lambda: [self._stages.process(block, final=final)], block.stop)
        if final:
            yield from self._fill(math.ceil(block.stop / self._step))
        for event in block.events:
            if event.kind is Kind.SETTING:
                self.setup = Change.parse(event.text).applied_to(self.setup)

    def diagnostics(self) -> Diagnostics:
        found = self._stages.diagnostics()
        return replace(found, bad=found.bad + self._filled)

    def live_status(self) -> dict[str, CorrectionStatus]:
        return self._stages.live_status() if self._resume is None else {}

    def _restart(self, first: int) -> list[Block]:
        self._stages.restart(self._chain(self._layout, self.setup), first)
        return []

    def _aligned(self, index: int) -> int:
        return math.ceil(index / self._step.numerator) * self._step.numerator

    def _guarded(self, work: Callable[[], list[Block]], stop: int) -> Iterator[Block]:
        try:
            blocks = work()
        except Exception as error:  # whatever it is, the recording goes on
            self._resume = stop + round(RETRY_SECONDS * self._layout.rate)
            if (cause := f"{type(error).__name__}: {error}") not in self._errors:
                self._errors.add(cause)
                logger.exception("A stage failed before sample %d", stop)
                self._warn(
                    f"Cleaning failed ({cause}) and starts again. The cleaned stream has a gap, "
                    "marked BAD_missing; the raw file is whole."
                )
            return
        for block in blocks:
            yield self._emit(block)

    def _fill(self, stop: int) -> Iterator[Block]:
        if stop <= self._next_output:
            return
        onset = self._next_output / self._rate
        if self._filled and math.isclose(self._filled[-1].onset + self._filled[-1].duration, onset):
            onset = self._filled.pop().onset
        self._filled.append(BadSpan("missing", onset, stop / self._rate - onset))
        while count := min(stop - self._next_output, round(self._rate)):
            flags = np.full(count, SampleFlag.MISSING, FLAG_DTYPE)
            yield self._emit(Block(self._next_output, self._last.repeat(count, axis=0), flags))

    def _emit(self, block: Block) -> Block:
        if len(block):
            self._next_output, self._last = block.stop, block.samples[-1:]
        if not (block.events or self._markers):
            return block
        due = [event for event in self._markers if round(event.index) < self._next_output]
        self._markers = [event for event in self._markers if event not in due]
        return block.with_events([*(e for e in block.events if e.kind not in MARKED), *due])
