"""What flows between stages."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from quietbore.core.events import Event
from quietbore.core.flags import FLAG_DTYPE, Flags

Samples = NDArray[np.float64]  # of shape (time, channel), unless said otherwise
NO_VALUE = -1  # in an oximeter's channel, while it gives none


@dataclass(frozen=True)
class Block:
    """Consecutive samples, of shape (time, channel), in microvolts. It may hold none.

    `flags` holds a `SampleFlag` word per sample. `raw` is the same stretch before
    gradient correction, for as long as a later stage needs it.
    """

    start: int
    samples: Samples
    flags: Flags
    events: tuple[Event, ...] = ()
    raw: Samples | None = None

    @classmethod
    def of(cls, start: int, samples: Samples, events: Iterable[Event] = ()) -> Block:
        """A block with no flag set."""
        return cls(start, samples, np.zeros(len(samples), FLAG_DTYPE), tuple(events))

    @classmethod
    def join(cls, blocks: Sequence[Block]) -> Block:
        """Consecutive blocks as one, which may share their arrays."""
        if len(blocks) == 1:
            return blocks[0]
        filled = [block for block in blocks if len(block.flags)] or [blocks[-1]]
        events = tuple([event for block in blocks for event in block.events])
        if len(filled) == 1:
            return filled[0].with_events(events)
        raws = [block.raw for block in filled if block.raw is not None]
        return cls(
            filled[0].start,
            np.concatenate([block.samples for block in filled]),
            np.concatenate([block.flags for block in filled]),
            events,
            np.concatenate(raws) if raws else None,
        )

    @classmethod
    def runs(cls, blocks: Iterable[Block]) -> list[Block]:
        """As few blocks as the leaps between these allow."""
        groups: list[list[Block]] = []
        for block in blocks:
            if not groups or block.start != groups[-1][-1].stop:
                groups.append([])
            groups[-1].append(block)
        return [cls.join(group) for group in groups]

    def __len__(self) -> int:
        return len(self.samples)

    @property
    def stop(self) -> int:
        return self.start + len(self.samples)

    def split(self, count: int) -> tuple[Block, Block]:
        """The first `count` samples with every event, and the rest with none."""
        length = len(self.samples)
        count = min(max(count, 0), length)
        return self._part(0, count, self.events), self._part(count, length, ())

    def with_events(self, events: Iterable[Event]) -> Block:
        return Block(self.start, self.samples, self.flags, tuple(events), self.raw)

    def scaled(self, microvolts_per_count: float | NDArray[np.float64]) -> Block:
        """A block of ADC counts, in microvolts. There is one scale, or one for each channel."""
        step = np.array(microvolts_per_count, np.float64, ndmin=1)
        raw = None if self.raw is None else self.raw * step
        return Block(self.start, self.samples * step, self.flags, self.events, raw)

    def moved(self, samples: int) -> Block:
        """The same block, that many samples later."""
        if not samples:
            return self
        events = tuple(event.moved(samples) for event in self.events)
        return Block(self.start + samples, self.samples, self.flags, events, self.raw)

    def _part(self, first: int, stop: int, events: tuple[Event, ...]) -> Block:
        part = slice(first, stop)
        raw = None if self.raw is None else self.raw[part]
        return Block(self.start + first, self.samples[part], self.flags[part], events, raw)
