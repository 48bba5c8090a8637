"""The last minutes of a recording, for the page to scroll back through."""

from __future__ import annotations

import itertools

import numpy as np

from quietbore.core.block import Block, Samples
from quietbore.core.diagnostics import SourceStatus
from quietbore.core.events import MARKED, Event, Kind, label
from quietbore.core.layout import Layout
from quietbore.core.ring import RingBuffer
from quietbore.dsp.decimate import Decimator
from quietbore.live.messages import LATE_SECONDS, Cleaned
from quietbore.viewer.feed import (
    MARKS_AT_ONCE,
    MarkKind,
    PageMark,
    Rows,
    Signal,
    absent,
    marker_marks,
)

MAX_SECONDS, MAX_BYTES = 300, 128 << 20  # whichever is less, of both signals together

_TICKS: dict[Kind, MarkKind] = {
    Kind.TRIGGER: "trigger",
    Kind.BEAT: "beat",
    Kind.BEAT_WITHDRAWN: "withdrawn",
}


class History:
    """Both signals at the output's `rate`, and their marks.

    The cleaning thread adds to it, and never waits for the threads that read it. The raw signal
    goes through the anti-alias filter that the cleaned one has been through.
    """

    def __init__(self, layout: Layout, rate: float) -> None:
        self._input_rate, self._rate, width = layout.rate, rate, len(layout.names)
        capacity = min(round(MAX_SECONDS * rate), MAX_BYTES // (2 * 4 * width))
        self._signals = {name: _Samples(capacity, width) for name in ("cleaned", "raw")}
        self._waiting: list[Block] = []  # raw blocks: a batch takes less time than each alone
        self._decimator: Decimator | None = None
        self._origin = self._next_input = 0  # the input samples at which it began, and goes on
        self._marks: dict[int, PageMark] = {}  # by number
        self._oldest = self._count = 0

    def add_raw(self, block: Block) -> None:
        if len(block):
            raw = block.samples if block.raw is None else block.raw
            self._waiting.append(Block(block.start, raw, block.flags))

    def add_cleaned(self, cleaned: Cleaned, status: SourceStatus) -> None:
        block, rate = cleaned.block, self._rate
        for reason, first, stop in cleaned.bad:  # reaching back, as the finished file's do
            onset = max(first / rate - LATE_SECONDS.get(reason, 0), 0)
            self._mark(PageMark("bad", reason, onset, stop / rate - onset))
        for name in status.leads_off or ():
            self._mark(PageMark("off", name, block.start / rate, len(block) / rate))
        for event in block.events:
            for mark in self._event_marks(event, status.scanner_marker):
                self._mark(mark)
        self._signals["cleaned"].put(block.start, block.samples)
        self._decimate_raw()
        self._forget_marks()

    def held(self) -> tuple[int, int]:
        cleaned, raw = (each.ring for each in self._signals.values())
        stop = min(cleaned.stop, raw.stop)
        return min(cleaned.start, stop), stop

    def read(self, signal: Signal, first: int, stop: int) -> Rows:
        return self._signals[signal].read(first, stop)

    def marks(self, since: int) -> tuple[list[PageMark], int]:
        count = self._count
        found = ((n, self._marks.get(n)) for n in range(max(since, self._oldest), count))
        kept = list(itertools.islice(((n, mark) for n, mark in found if mark), MARKS_AT_ONCE))
        return [mark for _, mark in kept], kept[-1][0] + 1 if kept else count

    def _decimate_raw(self) -> None:
        waiting, self._waiting = self._waiting, []
        for block in Block.runs(waiting):
            if self._decimator is None or block.start != self._next_input:
                self._decimator, self._origin = Decimator(self._input_rate, self._rate), block.start
            self._next_input = block.stop
            output = self._decimator.process(block.moved(-self._origin))
            first = round(self._origin / self._decimator.step) + output.start
            self._signals["raw"].put(first, output.samples)

    def _event_marks(self, event: Event, scanner_marker: str | None) -> list[PageMark]:
        onset = event.index / self._rate
        if event.kind in _TICKS:
            return [PageMark(_TICKS[event.kind], "", onset)]
        if event.kind not in MARKED or (text := "/".join(label(event))) == scanner_marker:
            return []  # the scanner's marker comes as a trigger too
        return marker_marks(text, onset, event.value / 1000 if event.kind is Kind.MARKER else 0)

    def _mark(self, mark: PageMark) -> None:
        self._marks[self._count] = mark
        self._count += 1

    def _forget_marks(self) -> None:
        """By their time and not their number, so that no sample outlasts its bad mark."""
        first = self.held()[0] / self._rate
        while (mark := self._marks.get(self._oldest)) and mark.onset + mark.duration < first:
            del self._marks[self._oldest]
            self._oldest += 1


class _Samples:
    """A ring that one thread writes while others read, with NaN for what never came."""

    def __init__(self, capacity: int, width: int) -> None:
        self._capacity, self._width = capacity, width
        self.ring = RingBuffer(capacity, width, dtype=np.float32)
        self._valid_from = 0  # raised before rows are overwritten

    def put(self, first: int, samples: Samples) -> None:
        if not len(samples):
            return
        gap = first - self.ring.stop
        if gap > 0 and (gap >= self._capacity or not self.ring.stop):
            self.ring = RingBuffer(self._capacity, self._width, first=first, dtype=np.float32)
        self._valid_from = first + len(samples) - self._capacity
        if first > self.ring.stop:
            self.ring.append(absent(first - self.ring.stop, self._width))
        self.ring.append(samples[self.ring.stop - first :])

    def read(self, first: int, stop: int) -> Rows:
        rows, ring = absent(stop - first, self._width), self.ring.frozen()
        low, high = max(first, ring.start), min(stop, ring.stop)
        if low < high:
            rows[low - first : high - first] = ring.read(low, high)
        rows[: max(self._valid_from - first, 0)] = np.nan
        return rows
