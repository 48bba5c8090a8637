"""Heartbeats that the user supplies."""

from collections import deque
from collections.abc import Iterable

from quietbore.core.block import Block
from quietbore.core.diagnostics import Diagnostics
from quietbore.core.events import BEAT_KINDS, Event, Kind
from quietbore.core.stage import Stage

MAX_QUALITY = 255


class GivenBeats(Stage):
    """Replaces the detected beats by R peaks at `seconds`, in a stream at `rate` Hz."""

    def __init__(self, seconds: Iterable[float], rate: float) -> None:
        self._pending = deque(sorted({time * rate for time in seconds}))
        self._count = len(self._pending)

    def process(self, block: Block, *, final: bool = False) -> Block:
        events = [event for event in block.events if event.kind not in BEAT_KINDS]
        while self._pending and self._pending[0] < block.stop:
            index = self._pending.popleft()
            events.append(Event(Kind.BEAT, index, index, MAX_QUALITY))
        return block.with_events(events)

    def diagnostics(self) -> Diagnostics:
        return Diagnostics({"heartbeats": {"given": self._count}})
