"""Things that happen at a sample, and what each is called as a marker."""

from __future__ import annotations

import enum
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple


class Kind(enum.Enum):
    """What an event reports."""

    TRIGGER = enum.auto()
    STIMULUS = enum.auto()
    RESPONSE = enum.auto()
    BEAT = enum.auto()  # value: quality, 0 to 255
    BEAT_WITHDRAWN = enum.auto()
    PULSE_PEAK = enum.auto()
    BAD_SEGMENT = enum.auto()  # the start of a stretch marked bad; value: its milliseconds
    SETTING = enum.auto()  # the operator changed a setting; text: "key = value"
    MARKER = enum.auto()  # an amplifier's own; text: "type/description", value: its milliseconds


@dataclass(frozen=True)
class Event:
    """Something that happened at sample `index` and was first known at sample `known`.

    Both count samples at the rate of the block that carries the event, so they may be
    fractional after decimation. An event travels no later than the block that holds `known`,
    and a causal stage lets it affect only samples from `known` on.
    """

    kind: Kind
    index: float
    known: float
    value: int = 0
    text: str = ""

    def moved(self, samples: int) -> Event:
        return replace(self, index=self.index + samples, known=self.known + samples)


BEAT_KINDS = (Kind.BEAT, Kind.BEAT_WITHDRAWN)


def standing_beats(events: Iterable[Event]) -> list[Event]:
    """The beats and PPG peaks that were not withdrawn, in order of time.

    A withdrawal cancels the beats known by then that lie less than a sample from it.
    """
    beats: dict[float, Event] = {}
    for event in sorted(events, key=lambda event: event.known):
        if event.kind is Kind.BEAT_WITHDRAWN:
            beats = {at: beat for at, beat in beats.items() if abs(at - event.index) >= 1}
        elif event.kind in (Kind.BEAT, Kind.PULSE_PEAK):
            beats[event.index] = event
    return [beats[index] for index in sorted(beats) if index >= 0]


CODED = {"stimulus": Kind.STIMULUS, "response": Kind.RESPONSE}

MARKED = {
    Kind.TRIGGER: "Scanner",
    Kind.STIMULUS: "Stimulus",
    Kind.RESPONSE: "Response",
    Kind.SETTING: "Setting",
    Kind.MARKER: "Comment",
}
TRIGGER_MARKER = "Scanner/Trigger"
LATE_TRIGGER_MARKER = "Scanner/Volume"  # placed on the artifact, and so known only after it
NOTE = "Note"  # the type of an operator's marker: as a Comment, "boundary" would be a break
LEAD_OFF = "the lead of {} is off"  # the description of a rack's marker


def label(event: Event) -> tuple[str, str]:
    """An event's BrainVision type and description."""
    kind = MARKED[event.kind]
    if event.kind is Kind.TRIGGER:
        return kind, "Volume" if event.known > event.index else "Trigger"
    if event.kind is Kind.MARKER:
        kind, _, description = event.text.partition("/")
        return kind, description
    return kind, event.text or f"{kind[0]}{event.value:3}"


def typed(text: str) -> tuple[str, str]:
    """The type and description of a marker that is only a text. A code's letter gives its type."""
    if re.fullmatch(r"[SR]( {2}\d| \d\d|\d{3})", text):
        return MARKED[Kind.STIMULUS if text[0] == "S" else Kind.RESPONSE], text
    kind, slash, description = text.partition("/")
    # MNE rejects data by how "type/description" starts, so BAD_ and EDGE must be the type.
    keeps_type = slash or text.lower().startswith(("bad", "edge"))
    return (kind, description) if keeps_type else (MARKED[Kind.MARKER], text)


START, GOING_ON, END = "start", "going on", "end"  # of a bad stretch


class Marker(NamedTuple):
    """`kind`/`description` at a sample, which may be fractional, for `length` samples."""

    kind: str
    description: str
    position: float
    length: int = 1
