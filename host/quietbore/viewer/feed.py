"""What the page asks of a recording, whether that is under way or finished."""

from __future__ import annotations

import re
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from quietbore.core.layout import Role

Signal = Literal["cleaned", "raw"]
MarkKind = Literal["bad", "off", "marker", "trigger", "beat", "withdrawn"]
Rows = NDArray[np.float32]  # of shape (time, channel), with NaN where there is no sample
MARKS_AT_ONCE = 1000  # more would hold the interpreter's lock for over a millisecond

_BAD = re.compile(r"bad[ _]?([^/]*)", re.IGNORECASE)  # as MNE rejects data
_ROUTINE = "SyncStatus/Sync On"  # BrainVision Recorder says so every two seconds


class Channel(NamedTuple):
    name: str
    role: Role
    unit: str
    good: bool  # it is EEG that is fit to use, and so may go into the average reference


class PageMark(NamedTuple):
    """Something that the page draws besides the traces, timed in seconds.

    The page joins stretches that touch and have the same `kind` and `text`. A "bad" one's text is
    its reason, and an "off" one's the channel whose lead was off. "withdrawn" takes a beat back.
    """

    kind: MarkKind
    text: str
    onset: float
    duration: float = 0.0


class Description(NamedTuple):
    """What holds for as long as the page is open. Both signals have these channels at this rate."""

    title: str
    rate: float
    channels: list[Channel]
    signals: list[Signal]  # the first is drawn in front
    live: bool
    at: float | None = None  # the time to open at


class Feed(Protocol):
    """The server's threads call these, and any number at once."""

    def describe(self) -> Description: ...

    def held(self) -> tuple[int, int]:
        """The first sample that can be read, and the one after the last."""

    def read(self, signal: Signal, first: int, stop: int) -> Rows:
        """Samples in each channel's unit. The range need not lie within those that are held."""

    def marks(self, since: int) -> tuple[list[PageMark], int]:
        """Up to MARKS_AT_ONCE of the marks from number `since`, and the number to ask for next."""

    def health(self) -> dict[str, Any]:
        """The source's state and alerts, as JSON."""


def marker_marks(text: str, onset: float, duration: float) -> list[PageMark]:
    """How a marker, as "type/description", is drawn, if it is."""
    if bad := _BAD.match(text):
        return [PageMark("bad", bad[1], onset, duration)]
    return [] if text == _ROUTINE else [PageMark("marker", text.removesuffix("/"), onset, duration)]


def absent(count: int, channels: int) -> Rows:
    return np.full((count, channels), np.nan, np.float32)
