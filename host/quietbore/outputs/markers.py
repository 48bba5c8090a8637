"""The markers of a live stream: the events, and where bad stretches start and end."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from quietbore.core.block import Block
from quietbore.core.events import END, GOING_ON, MARKED, START, Event, Kind, Marker, label
from quietbore.core.flags import REASONS
from quietbore.core.spans import BadRange, true_spans
from quietbore.io.rda_format import OWN_TYPE

REMINDER_SECONDS = 1.0  # for a client that joins in the middle of a bad stretch

_BAD = sum(REASONS.values())


def bad_ranges(block: Block, *, uncorrected: bool) -> list[BadRange]:
    """What a block's flags say is bad, and all of it if the pulse artifact is `uncorrected`."""
    bad = [BadRange("pulse", block.start, block.stop)] if uncorrected and len(block) else []
    for reason, flag in REASONS.items() if np.bitwise_or.reduce(block.flags) & _BAD else ():
        bad += [
            BadRange(reason, *span) for span in true_spans(block.flags & flag != 0, block.start)
        ]
    return bad


class MarkerEncoder:
    """Turns the events and bad ranges of each output block, at `rate` Hz, into its markers."""

    def __init__(self, rate: float) -> None:
        self._reminder = REMINDER_SECONDS * rate
        self._open: dict[str, int] = {}  # the reasons in force, and when each was last announced
        self._held: list[Event] = []

    def hold(self, events: Iterable[Event]) -> None:
        """Keep the events of a block that has no samples, for the next that has."""
        self._held += filter(_is_sent, events)

    def markers(self, block: Block, bad: list[BadRange]) -> list[Marker]:
        self.hold(block.events)
        markers, self._held = list(map(_marker, self._held)), []
        before, self._open = self._open, {}
        for reason, first, stop in bad:
            kind = f"BAD_{reason}"
            announced = before.pop(reason, None) if first == block.start else None
            if announced is None or first >= announced + self._reminder:
                markers.append(Marker(kind, START if announced is None else GOING_ON, first))
                announced = first
            if stop < block.stop:
                markers.append(Marker(kind, END, stop))
            else:
                self._open[reason] = announced
        markers += [Marker(f"BAD_{reason}", END, block.start) for reason in before]
        return sorted(markers, key=lambda marker: marker.position)


def _is_sent(event: Event) -> bool:
    """A trigger that was known late only repeats the amplifier's marker, which has been sent."""
    return event.kind in MARKED and not (event.kind is Kind.TRIGGER and event.known > event.index)


def _marker(event: Event) -> Marker:
    kind, description = label(event)
    # An amplifier's marker must not start a bad stretch that nothing ends, nor end one of ours.
    if kind.startswith("BAD_") or kind == OWN_TYPE:
        kind, description = "Comment", f"{kind}/{description}".removesuffix("/")
    return Marker(kind, description, event.index)
