"""The operator's notes, each placed at the sample that was being taken as its key was pressed."""

from __future__ import annotations

import bisect
import math
import re
from collections import deque
from typing import NamedTuple

from quietbore.core.block import Block
from quietbore.core.events import NOTE, Event, Kind
from quietbore.util.errors import QuietboreError

MAX_CHARACTERS = 500
MAX_AGO_SECONDS = 3600  # between the key and the end of the typing
KEPT_EVERY_SECONDS = 0.1

# UTF-8 has no half of a surrogate pair, and a NUL would end the text in RDA and LSL.
_UNWRITABLE = re.compile("[\0\ud800-\udfff]")


class Note(NamedTuple):
    text: str
    pressed: float  # by `time.perf_counter`

    @classmethod
    def checked(cls, text: object, ago: object, now: float) -> Note:
        """The note whose key was pressed `ago` seconds before `now`."""
        if not (isinstance(text, str) and 0 < len(text.strip()) <= MAX_CHARACTERS):
            raise QuietboreError(f"a note's text has 1 to {MAX_CHARACTERS} characters")
        if not (isinstance(ago, int | float) and 0 <= ago <= MAX_AGO_SECONDS):
            raise QuietboreError(f"a note can go back by 0 to {MAX_AGO_SECONDS} s")
        return cls(_UNWRITABLE.sub("\N{REPLACEMENT CHARACTER}", text.strip()), now - ago)


class NotePlacer:
    """Turns notes into events of the source's blocks, at `rate` Hz, whatever the source is."""

    def __init__(self, rate: float) -> None:
        self._rate = rate
        self._notes: list[Note] = []
        # When a block arrived, and its stop: the source's clock need not keep time with ours.
        self._arrivals: deque[tuple[float, int]] = deque(
            maxlen=4 * math.ceil(MAX_AGO_SECONDS / KEPT_EVERY_SECONDS)  # with those that catch up
        )

    def add(self, note: Note) -> None:
        self._notes.append(note)

    def place(self, block: Block, arrived: float) -> Block:
        """The block, with the notes that were made before it `arrived`."""
        then, stop = self._arrivals[-1] if self._arrivals else (-math.inf, 0)
        caught_up = block.stop > stop + (arrived - then) * self._rate + 0.5  # that one came late
        if caught_up or arrived >= then + KEPT_EVERY_SECONDS:
            self._arrivals.append((arrived, block.stop))
        due = [note for note in self._notes if note.pressed <= arrived]
        if not (due and block.stop):
            return block
        self._notes = [note for note in self._notes if note.pressed > arrived]
        arrivals = [*self._arrivals, (arrived, block.stop)]
        events = []
        for text, pressed in due:
            index = min(self._sample_at(pressed, arrivals), block.stop - 1)
            events.append(Event(Kind.MARKER, index, max(index, block.start), 0, f"{NOTE}/{text}"))
        return block.with_events([*block.events, *events])

    def _sample_at(self, time: float, arrivals: list[tuple[float, int]]) -> int:
        """Counted on from the last arrival before that time, but not past the next."""
        following = min(bisect.bisect(arrivals, (time, 0)), len(arrivals) - 1)
        arrived, stop = arrivals[max(following - 1, 0)]
        index = stop - 1 + round((time - arrived) * self._rate)
        return max(min(index, arrivals[following][1] - 1), 0)
