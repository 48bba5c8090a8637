"""The stretches between a recording's breaks, each of which gets stages of its own."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise

import numpy as np

from quietbore.artifacts.gradient.offline import GradientRemover
from quietbore.core.block import Block
from quietbore.core.events import Event
from quietbore.core.flags import SampleFlag
from quietbore.core.stage import Stage
from quietbore.io.breaks import find_breaks, step_between
from quietbore.io.recording import Recording
from quietbore.pipeline.stages import CleaningPipeline
from quietbore.quality.bad_segments import MAX_MUSCLE_SECONDS

ReportSeconds = Callable[[float], None]  # told how much of the recording is done


class Segments:
    """A recording cut at its breaks, for stages whose output is at `rate` Hz.

    Iterating gives each `Segment` that has an output sample, the gaps too. They must be run in
    that order. Their blocks carry `triggers` and `marked`, as those of `Recording.blocks` do.
    """

    def __init__(
        self,
        recording: Recording,
        rate: float,
        triggers: Sequence[int] = (),
        marked: Sequence[Event] = (),
    ) -> None:
        self.recording, self.rate, self.triggers = recording, rate, triggers
        self.step = step_between(recording.rate, rate)
        self.breaks = find_breaks(recording.annotations(), recording.rate, recording.length)
        self.first_pass = _Reader(recording.blocks())
        self.last_pass = _Reader(recording.blocks(triggers, marked))

    def __iter__(self) -> Iterator[Segment]:
        gaps = {(each.start, each.stop) for each in self.breaks}
        edges = sorted({0, self.recording.length}.union(*gaps))
        segments = (Segment(self, *span, is_gap=span in gaps) for span in pairwise(edges))
        return (segment for segment in segments if segment.rows)


class Segment:
    """Input samples from `start` up to `stop`, which a stage takes for a recording of their own.

    Attributes
    ----------
    rows
        The output samples whose times lie in it.
    origin, offset
        The input sample that a stage counts from, and its time in seconds. An output sample lies
        there, so that the output keeps the whole file's grid.
    first
        The first input sample that a stage is given.
    unusable
        Why it cannot be cleaned, as the reason of a `BAD_` mark, or else "".
    """

    def __init__(self, whole: Segments, start: int, stop: int, *, is_gap: bool) -> None:
        self._whole, self.start, self.stop = whole, start, stop
        self.rows = range(math.ceil(start / whole.step), math.ceil(stop / whole.step))
        self._first_row = _row_on_an_input_sample(self.rows.start, whole.step, whole.rate)
        self.origin = min(round(self._first_row * whole.step), stop - 1)
        self.first = max(start, self.origin)
        self.offset = self._first_row / whole.rate
        # In so little, weak gradient artifact could be neither removed nor told from muscle.
        is_short = whole.breaks and stop - start <= MAX_MUSCLE_SECONDS * whole.recording.rate
        self.unusable = "missing" if is_gap else "short" if is_short else ""
        self._is_prepared = False

    def prepare(self, pipeline: CleaningPipeline, progress: ReportSeconds) -> None:
        """Read it into an offline pipeline, which counts as half of its progress."""
        recording, triggers = self._whole.recording, self._whole.triggers

        def voltages() -> Iterator[Block]:
            for block in self._blocks(self._whole.first_pass):
                yield replace(block, samples=block.samples.take(recording.voltages, axis=1))
                progress((self.start + self.origin + block.stop) / 2 / recording.rate)

        if remover := pipeline.stage(GradientRemover):
            first, last = np.searchsorted(triggers, [self.first, self.stop])
            remover.prepare(voltages(), [index - self.origin for index in triggers[first:last]])
            self._is_prepared = True

    def run(
        self, stage: Stage, progress: ReportSeconds, pending: Sequence[Event] = ()
    ) -> Iterator[Block]:
        """The `rows` of the stage's output. `pending` events come with its first block."""
        last: Block | None = None
        for block in self._blocks(self._whole.last_pass):
            block, pending = block.with_events([*pending, *block.events]), ()
            read = self.origin + block.stop
            output = stage.process(block, final=read == self.stop).moved(self._first_row)
            last = output if len(output) else last
            yield self._within_rows(output)
            done = (self.stop + read) / 2 if self._is_prepared else read
            progress(done / self._whole.recording.rate)
        if last and last.stop < self.rows.stop:  # only if no output lies exactly at `origin`
            yield self._within_rows(_repeated(last, -1, last.stop, self.rows.stop))

    def _blocks(self, reader: _Reader) -> Iterator[Block]:
        """Counted from `origin`. The first sample stands in for any before the break."""
        for block in reader.between(self.first, self.stop):
            if self.origin < self.start == block.start:
                padding = _repeated(block, 0, self.origin, self.start)
                padding.flags[:] = SampleFlag.MISSING.value
                block = Block.join([padding, block])
            yield block.moved(-self.origin)

    def _within_rows(self, block: Block) -> Block:
        kept = block.split(self.rows.start - block.start)[1]
        return kept.split(self.rows.stop - kept.start)[0].with_events(block.events)


class _Reader:
    """One pass over a recording's blocks, which is taken in stretches."""

    def __init__(self, blocks: Iterable[Block]) -> None:
        self._blocks, self._block = iter(blocks), Block.of(0, np.empty((0, 0)))

    def between(self, start: int, stop: int) -> Iterator[Block]:
        while start < stop:
            while self._block.stop <= start:
                self._block = next(self._blocks)
            block = self._block
            part = block.split(start - block.start)[1].split(stop - start)[0]
            yield part.with_events(each for each in block.events if start <= each.known < part.stop)
            start = part.stop


def _row_on_an_input_sample(row: int, step: Fraction, rate: float) -> int:
    """The latest output sample up to `row` that lies on an input sample.

    If both rates are whole numbers, each second has one. If not, the second's nearest is taken.
    """
    rows = np.arange(row, max(row - math.ceil(rate), -1), -1)
    remainders = rows % step.denominator * (step.numerator % step.denominator) % step.denominator
    return int(rows[np.minimum(remainders, step.denominator - remainders).argmin()])


def _repeated(block: Block, row: int, start: int, stop: int) -> Block:
    rows = [row] * (stop - start)
    return Block(start, block.samples[rows], block.flags[rows])
