"""The recent samples and heartbeats that corrections learn from."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from quietbore.core.block import Samples
from quietbore.core.events import Event, Kind
from quietbore.core.flags import FLAG_DTYPE, Flags
from quietbore.core.ring import RingBuffer

Waves = NDArray[np.float32]


class History:
    """The last `capacity` samples, free of baseline, and the beat events among them."""

    def __init__(self, rate: float, channels: int, capacity: int) -> None:
        self.rate = rate
        self.stop = 0
        self._waves = RingBuffer(capacity, channels, dtype=np.float32)
        self._flags = RingBuffer(capacity, dtype=FLAG_DTYPE)
        self._events: list[Event] = []

    def append(self, waves: Samples, flags: Flags) -> None:
        self._waves.append(waves)
        self._flags.append(flags)
        self.stop += len(waves)

    def note(self, event: Event) -> None:
        oldest = self.stop - len(self._flags.rows)
        self._events = [kept for kept in self._events if kept.index >= oldest]
        self._events.append(event)

    def waves(self, first: int, stop: int) -> Waves:
        return self._waves.read(first, stop)

    def flags(self, first: int, stop: int) -> Flags:
        return self._flags.read(first, stop)

    def beats(self, first: int, now: int) -> list[float]:
        """The beats from sample `first` on that stood, as far as was known at sample `now`."""
        beats: set[float] = set()
        for event in sorted(self._events, key=lambda event: event.known):
            if math.ceil(event.known) > now:
                break
            if event.kind is Kind.BEAT_WITHDRAWN:
                beats = {beat for beat in beats if abs(beat - event.index) >= 1}
            elif event.index >= first:
                beats.add(event.index)
        return sorted(beats)
