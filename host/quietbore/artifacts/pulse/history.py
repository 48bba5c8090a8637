"""The recent samples and heartbeats that corrections learn from."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from quietbore.core.block import Samples
from quietbore.core.events import Event, standing_beats
from quietbore.core.flags import FLAG_DTYPE, Flags
from quietbore.core.ring import RingBuffer

Samples32 = NDArray[np.float32]  # precise enough once the baseline is gone, in half the memory


class History:
    """The last `capacity` samples, free of baseline, with their flags and beat events."""

    def __init__(self, rate: float, channels: int, capacity: int) -> None:
        self.rate = rate
        self._samples = RingBuffer(capacity, channels, dtype=np.float32)
        self._flags = RingBuffer(capacity, dtype=FLAG_DTYPE)
        self._events: list[Event] = []

    @property
    def stop(self) -> int:
        return self._samples.stop

    def append(self, samples: Samples, flags: Flags) -> None:
        self._samples.append(samples)
        self._flags.append(flags)

    def add_event(self, event: Event) -> None:
        oldest = self.stop - len(self._samples.rows)
        self._events = [kept for kept in self._events if kept.index >= oldest]
        self._events.append(event)

    def samples(self, first: int, stop: int) -> Samples32:
        return self._samples.read(first, stop)

    def flags(self, first: int, stop: int) -> Flags:
        return self._flags.read(first, stop)

    def beats(self, first: int, now: int) -> list[float]:
        """The beats from sample `first` on that stood, as far as was known at sample `now`."""
        known = [event for event in self._events if event.known <= now]
        return [beat.index for beat in standing_beats(known) if beat.index >= first]
