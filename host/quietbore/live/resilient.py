"""Cleaning that outlives a gap in the stream, and a stage that raises."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Iterator
from dataclasses import replace

from quietbore.config.setup import Setup
from quietbore.core.block import Block
from quietbore.core.diagnostics import BadSpan, CorrectionStatus, Diagnostics
from quietbore.core.layout import Layout
from quietbore.core.restartable import Restartable
from quietbore.core.stage import Pipeline
from quietbore.live.timeline import Timeline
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
        self._layout, self._chain, self._warn = layout, chain, warn
        self._timeline = Timeline(layout, setup)
        self._stages = Restartable(chain(layout, setup), layout.rate, float(self._timeline.step))
        self._next_input = 0
        self._resume: int | None = None  # while the stages are down, where they start again
        self._filled: list[BadSpan] = []
        self._errors: set[str] = set()

    @property
    def setup(self) -> Setup:
        return self._timeline.setup

    def take_over(self, timeline: Timeline) -> None:
        """Go on where another chain's output ended. It must come before the first block."""
        self._timeline, self._resume = timeline, 0
        # Stages that never had a sample would warn of what they did not find.
        self._stages = Restartable(Pipeline([]), self._layout.rate, float(timeline.step))

    def process(self, block: Block, *, final: bool = False) -> Iterator[Block]:
        """Take microvolts at the source's rate, with gaps. Give output blocks with none."""
        self._timeline.hold_markers(block)
        if block.start != self._next_input and self._resume is None:
            yield from self._guarded(self._stages.flush, self._next_input)
            self._resume = 0
        self._next_input = block.stop
        if self._resume is not None:
            first = self._aligned(max(self._resume, block.start))
            yield from self._fill(min(first, block.stop))
            if first < block.stop:
                block = block.split(first - block.start)[1].with_events(block.events)
                self._resume = None
                yield from self._guarded(lambda: self._restart(first), block.stop)
        if self._resume is None:
            yield from self._guarded(lambda: [self._stages.process(block, final=final)], block.stop)
        if final:
            yield from self._fill(block.stop)
        self._timeline.apply_changes(block)

    def diagnostics(self) -> Diagnostics:
        found = self._stages.diagnostics()
        return replace(found, bad=found.bad + self._filled)

    def live_status(self) -> dict[str, CorrectionStatus]:
        return self._stages.live_status() if self._resume is None else {}

    def _restart(self, first: int) -> list[Block]:
        self._stages.restart(self._chain(self._layout, self.setup), first)
        return []

    def _aligned(self, index: int) -> int:
        period = self._timeline.step.numerator
        return math.ceil(index / period) * period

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
                    "marked BAD_missing; the raw file is whole, so clean that afterwards."
                )
            return
        yield from map(self._timeline.emit, blocks)

    def _fill(self, input_stop: int) -> Iterator[Block]:
        timeline = self._timeline
        if (stop := timeline.output_index(input_stop)) <= timeline.stop:
            return
        onset = timeline.stop / timeline.rate
        if self._filled and math.isclose(self._filled[-1].onset + self._filled[-1].duration, onset):
            onset = self._filled.pop().onset
        self._filled.append(BadSpan("missing", onset, stop / timeline.rate - onset))
        yield from timeline.fill(stop)
