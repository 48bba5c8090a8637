"""Heartbeats that the user supplies."""

from collections import deque
from collections.abc import Iterable

from quietbore.core.block import Block
from quietbore.core.diagnostics import Diagnostics
from quietbore.core.events import BEAT_KINDS, Event, Kind
from quietbore.core.stage import Stage

CERTAIN = 255


class GivenBeats(Stage):
    """Puts beats at these R peaks, in seconds, in place of those that were found."""

    def __init__(self, seconds: Iterable[float], rate: float) -> None:
        self._coming = deque(sorted({time * rate for time in seconds}))
        self._count = len(self._coming)

    def process(self, block: Block, *, final: bool = False) -> Block:
        events = [event for event in block.events if event.kind not in BEAT_KINDS]
        while self._coming and self._coming[0] < block.stop:
            index = self._coming.popleft()
            events.append(Event(Kind.BEAT, index, index, CERTAIN))
        return block.with_events(events)

    def diagnostics(self) -> Diagnostics:
        return Diagnostics({"heartbeats": {"given": self._count}})
