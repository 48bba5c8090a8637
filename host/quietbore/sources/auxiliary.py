"""A slow sensor's scattered readings as a channel at the EEG's rate."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator

import numpy as np

from quietbore.core.block import NO_VALUE, Samples

WAIT_SECONDS = 0.2  # for a reading to catch up with the EEG of its sample; the files lag by this
PLETH = "Pleth"  # the channel of this name is the physio file's cardiac column


class AuxiliaryChannel:
    """Holds each reading until the next, or for `max_age` samples. Otherwise it is NO_VALUE.

    The source's thread calls `add`, and the writer's thread the rest. A gap is marked as
    "`device`/no `name`".
    """

    def __init__(self, device: str, name: str, unit: str, max_age: float) -> None:
        self.device, self.name, self.unit = device, name, unit
        self.has_had_value = False
        self._max_age = max_age
        self._arrivals: deque[tuple[int, int]] = deque()
        self._values = deque([(-1, NO_VALUE)])  # index and value, from the one in force
        self._edges: list[int] = []  # where it lost its value and had one again, in turn
        self._length = 0

    def add(self, index: int, value: int) -> None:
        """Take a reading, in `unit`, that was made at sample `index`."""
        self.has_had_value |= value != NO_VALUE
        self._arrivals.append((index, value))

    def read(self, count: int) -> Samples:
        """The next `count` samples, of shape (time,)."""
        while self._arrivals:
            index, value = self._arrivals.popleft()
            while len(self._values) > 1 and self._values[-1][0] > index:
                self._values.pop()  # a later reading overrides those that it predates
            self._values.append((max(index, self._values[-1][0]), value))
        indices = np.arange(self._length, self._length + count)
        stamps, values = np.array(self._values).T
        latest = np.searchsorted(stamps, indices, side="right") - 1
        samples = np.where(indices - stamps[latest] <= self._max_age, values[latest], NO_VALUE)
        changes = np.diff(samples == NO_VALUE, prepend=bool(len(self._edges) % 2))
        self._edges += indices[changes].tolist()
        self._length += count
        while len(self._values) > 1 and self._values[1][0] <= self._length:
            self._values.popleft()
        return samples.astype(float)

    def gaps(self) -> Iterator[tuple[int, int]]:
        """The first sample and the stop of each span so far that has no value."""
        return zip(self._edges[::2], [*self._edges[1::2], self._length], strict=False)
