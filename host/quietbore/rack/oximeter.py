"""The oximeter's scattered values as channels of a recording."""

from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np

from quietbore.core.block import Samples
from quietbore.protocol.messages import Message, MessageKind
from quietbore_firmware.oximeter import NO_VALUE

WAIT_SECONDS = 0.2  # for the values to catch up with the EEG of the same index


class OximeterChannel:
    """Holds each value until the next one, or until it is too old to stand for the present."""

    def __init__(self, name: str, unit: str, kind: MessageKind, lifetime: float) -> None:
        self.name, self.unit = name, unit
        self._kind, self._lifetime = kind, lifetime
        self._values = deque([(-1, NO_VALUE)])  # index and value, from the one in force
        self._edges: list[int] = []  # where it lost its value and had one again, in turn
        self._length = 0

    def add(self, messages: Iterable[Message]) -> None:
        for message in messages:
            if message.kind == self._kind:
                while len(self._values) > 1 and self._values[-1][0] > message.sample:
                    self._values.pop()  # the later message knows better
                self._values.append((max(message.sample, self._values[-1][0]), message.value))

    def read(self, count: int) -> Samples:
        """The next `count` samples."""
        indices = np.arange(self._length, self._length + count)
        stamps, values = np.array(self._values).T
        latest = np.searchsorted(stamps, indices, side="right") - 1
        samples = np.where(indices - stamps[latest] <= self._lifetime, values[latest], NO_VALUE)
        changes = np.diff(samples == NO_VALUE, prepend=bool(len(self._edges) % 2))
        self._edges += indices[changes].tolist()
        self._length += count
        while len(self._values) > 1 and self._values[1][0] <= self._length:
            self._values.popleft()
        return samples.astype(float)

    def gaps(self) -> Iterator[tuple[int, int]]:
        """The first sample and the length of each stretch so far that has no value."""
        for first, stop in zip(self._edges[::2], [*self._edges[1::2], self._length], strict=False):
            yield first, stop - first


def oximeter_channels(oximeter: str, rate: float) -> list[OximeterChannel]:
    """The channels for this choice of `rack.oximeter`."""
    if oximeter == "none":
        return []
    return [
        OximeterChannel("Pleth", "ARU", MessageKind.PLETH, 0.1 * rate),
        OximeterChannel("SpO2", "%", MessageKind.SPO2, 2.5 * rate),
        OximeterChannel("PulseRate", "bpm", MessageKind.PULSE_RATE, 2.5 * rate),
    ]
