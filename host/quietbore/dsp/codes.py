"""Lowering the sample rate of trigger lines without losing a code."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from quietbore.core.block import Block, Samples
from quietbore.core.diagnostics import Diagnostics
from quietbore.core.stage import Stage
from quietbore.dsp.decimate import decimation_step

MAX_WAITING = 16  # levels: more keeps a longer burst whole, and shows its end later
HELD_BACK = 2  # output samples, which leave room for a pulse at the very end
TOLERATED_DELAY = 2  # output samples: a pulse and a gap that are each shorter than one


@dataclass
class _Line:
    latest: float  # the level of the last input sample
    shown: float  # and of the last output sample
    arrivals: defaultdict[int, list[float]] = field(default_factory=lambda: defaultdict(list))
    waiting: list[float] = field(default_factory=list)
    crowded: bool = False


class CodeDecimator(Stage):
    """Gives every level of each line at least one output sample, in order, whatever it rests at.

    A level starts at the nearest output sample, or at the next one that is free. A line that
    changes faster than that for long, as an analog one does, is followed by its extremes.
    Flags and events are dropped. The output is as long as a `Decimator`'s. With `low_latency` it
    holds no samples back to make room for a pulse in the recording's last one.
    """

    def __init__(self, rate: float, output_rate: float, *, low_latency: bool = False) -> None:
        self._held_back = 0 if low_latency else HELD_BACK
        self._step, self._output_rate = decimation_step(rate, output_rate), output_rate
        self._lines: list[_Line] = []
        self._taken = self._next = 0
        self._longest_delay = 0
        self._merged = False

    def process(self, block: Block, *, final: bool = False) -> Block:
        if self._step == 1:
            return Block.of(block.start, block.samples)
        if len(block):
            self._take(np.nan_to_num(block.samples))
        first, end = self._next, self._taken / self._step
        self._next = math.ceil(end) if final else max(math.floor(end) - self._held_back, first)
        samples = np.empty((self._next - first, block.samples.shape[1]))
        for column, line in enumerate(self._lines):
            self._fill(samples[:, column], line, first)
            if final:
                _fit_last_levels(samples[:, column], line)
        return Block.of(first, samples)

    def diagnostics(self) -> Diagnostics:
        if self._merged:
            result = "only its extremes were kept there"
        elif self._longest_delay > TOLERATED_DELAY:
            result = f"codes are up to {1000 * self._longest_delay / self._output_rate:.0f} ms late"
        else:
            return Diagnostics()
        warning = (
            f"A trigger line changes too fast for {self._output_rate:g} Hz, so {result}. "
            "Clean with a higher --rate to keep more."
        )
        return Diagnostics(warnings=[warning])

    def _take(self, samples: Samples) -> None:
        """File each change under the output sample that is nearest to it."""
        if not self._lines:
            self._lines = [_Line(level, level) for level in samples[0].tolist()]
            for line in self._lines:
                line.arrivals[0].append(line.latest)
        stride, subdivisions = self._step.as_integer_ratio()
        for line, levels in zip(self._lines, samples.T, strict=True):
            rows = np.flatnonzero(np.diff(levels, prepend=line.latest))
            nearest = (2 * subdivisions * (self._taken + rows) + stride) // (2 * stride)
            for index, level in zip(nearest.tolist(), levels[rows].tolist(), strict=True):
                line.arrivals[index].append(level)
            line.latest = float(levels[-1])
        self._taken += len(samples)

    def _fill(self, output: Samples, line: _Line, first: int) -> None:
        row = 0
        due = [index - first for index in line.arrivals if index < first + len(output)]
        for stop in *due, len(output):
            while line.waiting and row < stop:  # no level arrives in these rows
                line.shown = output[row] = line.waiting.pop(0)
                line.crowded, row = False, row + 1
            line.crowded &= row == stop
            output[row:stop] = line.shown
            if stop < len(output):
                line.shown = output[stop] = self._next_level(line, line.arrivals.pop(first + stop))
                row = stop + 1

    def _next_level(self, line: _Line, arrived: list[float]) -> float:
        line.waiting += arrived
        line.crowded |= len(line.waiting) > MAX_WAITING
        if not line.crowded:
            self._longest_delay = max(self._longest_delay, len(line.waiting) - 1)
            return line.waiting.pop(0)
        self._merged = True
        level = max(line.waiting, key=lambda each: abs(each - line.shown))
        line.waiting = [] if level == line.waiting[-1] else line.waiting[-1:]
        return level


def _fit_last_levels(output: Samples, line: _Line) -> None:
    """Move the last levels forward, to make room for those that are due after the end."""
    late = [*line.waiting, *(level for levels in line.arrivals.values() for level in levels)]
    for level in late:
        repeats = np.flatnonzero(np.diff(output) == 0)
        if repeats.size:
            output[repeats[-1] :] = [*output[repeats[-1] + 1 :], level]
