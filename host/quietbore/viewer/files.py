"""A finished recording, read from the disk as the page asks for it."""

from __future__ import annotations

import math
import re
import threading
from collections.abc import Iterator
from typing import Any

from quietbore.core.block import Block, Samples
from quietbore.core.events import LATE_TRIGGER_MARKER, LEAD_OFF, TRIGGER_MARKER
from quietbore.core.layout import Role
from quietbore.dsp.decimate import REACH, Decimator
from quietbore.io.recording import BLOCK_VALUES, Recording
from quietbore.util.errors import QuietboreError
from quietbore.viewer.feed import (
    MARKS_AT_ONCE,
    Channel,
    Description,
    PageMark,
    Rows,
    Signal,
    absent,
    marker_marks,
)
from quietbore.viewer.pair import Pair

ALONE_RATE = 1000.0  # the most at which a raw file is shown alone; it is flat to 200 Hz

_LEAD_OFF = re.compile(f"Rack/{LEAD_OFF.format('(.*)')}")


class FileFeed:
    """A `Feed` that opens at `at` seconds. It reads no sample until one is asked for."""

    def __init__(self, pair: Pair, at: float | None = None) -> None:
        both: dict[Signal, Recording | None] = {"cleaned": pair.cleaned, "raw": pair.raw}
        self._recordings = {signal: each for signal, each in both.items() if each}
        self._front = front = next(iter(self._recordings.values()))
        self._rate = front.rate if pair.cleaned else min(front.rate, ALONE_RATE)
        self._lock = threading.Lock()  # MNE's readers are not made for threads
        self._decisions = _table(pair.sidecar, "decisions")
        warnings = pair.sidecar.get("warnings")
        kept = map(str, warnings) if isinstance(warnings, list) else ()
        self._alerts = [*front.warnings, *kept, *pair.notes]
        self._marks = list(self._find_marks())
        title, seconds = front.files[0].name, front.length / front.rate
        if at is not None and at > seconds:
            raise QuietboreError(f"--at is {at:g} s, but {title} lasts only {seconds:g} s")
        channels = list(self._channels(_table(pair.sidecar, "roles")))
        self._description = Description(
            title, self._rate, channels, list(self._recordings), live=False, at=at
        )

    def describe(self) -> Description:
        return self._description

    def held(self) -> tuple[int, int]:
        return 0, self._length(self._front)

    def read(self, signal: Signal, first: int, stop: int) -> Rows:
        recording, names = self._recordings[signal], self._front.names
        rows = absent(stop - first, len(names))
        if (stop := min(stop, self._length(recording))) > first:
            with self._lock:
                samples = _at_rate(recording, min(self._rate, recording.rate), first, stop)
            rows[: len(samples)] = samples[:, [recording.names.index(name) for name in names]]
        return rows

    def marks(self, since: int) -> tuple[list[PageMark], int]:
        marks = self._marks[since : since + MARKS_AT_ONCE]
        return marks, since + len(marks)

    def health(self) -> dict[str, Any]:
        impedances = _table(self._decisions, "impedances_kilohms")
        return {"alerts": self._alerts, "impedances": impedances or None}

    def _length(self, recording: Recording) -> int:
        return math.ceil(recording.length * self._rate / recording.rate)

    def _channels(self, stated: dict[str, Any]) -> Iterator[Channel]:
        """Few formats hold roles, and a list of bad channels may be in either file."""
        front, bad = self._front, set()
        for layout in (each.layout for each in self._recordings.values()):
            bad |= {layout.names[n] for n in layout.columns(Role.EEG) if n not in layout.eeg}
        for name, found, unit in zip(front.names, front.roles, front.units, strict=True):
            role = Role(stated[name]) if stated.get(name) in list(Role) else found
            yield Channel(name, role, unit, good=role is Role.EEG and name not in bad)

    def _find_marks(self) -> Iterator[PageMark]:
        annotations = self._front.annotations()
        own = TRIGGER_MARKER, LATE_TRIGGER_MARKER
        triggers = (*own, self._decisions.get("scanner_marker"))
        for text, onset, duration in annotations:
            if text in triggers:
                yield PageMark("trigger", "", onset)
            elif off := _LEAD_OFF.fullmatch(text):
                yield PageMark("off", off[1], onset, duration)
            elif text.startswith("Pulse/"):
                yield PageMark("beat", "", onset)
            elif onset or not text.startswith("Setting/"):  # those at the start are the setup
                yield from marker_marks(text, onset, duration)


def _table(sidecar: dict[str, Any], key: str) -> dict[str, Any]:
    return table if isinstance(table := sidecar.get(key), dict) else {}


def _at_rate(recording: Recording, rate: float, first: int, stop: int) -> Samples:
    """Samples counted at `rate`, through the anti-alias filter that cleaning uses."""
    if rate == recording.rate:
        return recording.read(first, stop)
    decimator, margin = Decimator(recording.rate, rate), math.ceil(REACH) + 1
    before = min(first, margin)
    origin = round((first - before) * decimator.step)
    end = min(math.ceil((stop + margin) * decimator.step), recording.length)
    size, parts = max(BLOCK_VALUES // len(recording.names), 1), []
    for start in range(origin, end, size):
        block = Block.of(start - origin, recording.read(start, min(start + size, end)))
        parts.append(decimator.process(block, final=start + size >= end))
    return Block.join(parts).samples[before : before + stop - first]
