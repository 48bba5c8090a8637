"""From LSL's time stamps to sample indices."""

from __future__ import annotations

from collections import deque
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

MIN_GAP_SECONDS = 0.012  # a smaller leap is taken for jitter
JITTER_MARGIN = 1.5  # times the stamps' recent spread, that a leap must pass as well
MEMORY_SECONDS = 3.0  # of that spread; longer would count a wrong nominal rate as jitter
# A sender that stamps on sending may only have been held up, and then catches up within this.
CATCH_UP_SECONDS = 0.4


class Stretch(NamedTuple):
    """Samples of shape (time, channel) from index `start` on, after `lost` that never came."""

    start: int
    lost: int
    samples: NDArray[Any]


class StampClock:
    """Counts a stream's samples, and the lost ones, which only a leap in the stamps shows.

    A stamp can be late but hardly early, so the soonest give the time of sample 0. `length` is
    the index of the next sample to be given.
    """

    def __init__(self, rate: float) -> None:
        self.length = 0
        self._rate = rate
        # For recent chunks: the stop, and the least and the greatest time of sample 0.
        self._origins: deque[tuple[int, float, float]] = deque()
        self._held: list[tuple[NDArray[Any], NDArray[np.float64]]] = []

    def add(self, samples: NDArray[Any], stamps: NDArray[np.float64]) -> list[Stretch]:
        """Take a chunk. After a leap, samples are held until it is clear whether any were lost."""
        self._held.append((samples, stamps))
        if len(self._held) > 1:
            samples, stamps = (np.concatenate(each) for each in zip(*self._held, strict=True))
        self._held, stretches, lost = [], [], 0
        while len(stamps):
            origins = stamps - (self.length + np.arange(len(stamps))) / self._rate
            origin, latest = self._limits(origins[0])
            # Only a leap that no later stamp makes up for can be a gap.
            lasting = np.minimum.accumulate(origins[::-1])[::-1]
            count = int(np.searchsorted(lasting, latest, "right"))
            if count:
                stretches.append(Stretch(self.length, lost, samples[:count]))
                self._note(origins[:count])
                samples, stamps, lost = samples[count:], stamps[count:], 0
            elif len(stamps) < CATCH_UP_SECONDS * self._rate:
                self._held = [(samples, stamps)]
                break
            else:
                lost = round((lasting[0] - origin) * self._rate)
                self.length += lost
        return stretches

    def flush(self) -> list[Stretch]:
        """What is held, now that no more is coming."""
        if not self._held:
            return []
        (samples, stamps), self._held = self._held[0], []
        origins = stamps - (self.length + np.arange(len(stamps))) / self._rate
        lost = round((origins.min() - self._limits(0)[0]) * self._rate)
        self.length += lost + len(samples)
        return [Stretch(self.length - len(samples), lost, samples)]

    def index_of(self, stamp: float) -> float:
        return (stamp - self._limits(stamp)[0]) * self._rate

    def _limits(self, default: float) -> tuple[float, float]:
        """The time of sample 0, and the latest that a stamp may make it without being a leap."""
        soonest = min((each[1] for each in self._origins), default=default)
        spread = max((each[2] for each in self._origins), default=default) - soonest
        return soonest, soonest + max(MIN_GAP_SECONDS, JITTER_MARGIN * spread)

    def _note(self, origins: NDArray[np.float64]) -> None:
        self.length += len(origins)
        soonest, latest = float(origins.min()), float(origins.max())
        # Chunks of a sample or two are pooled, so that the memory stays short to search.
        if self._origins and self.length - self._origins[-1][0] < self._rate / 10:
            stop, *before = self._origins.pop()
            self._origins.append((stop, min(before[0], soonest), max(before[1], latest)))
        else:
            self._origins.append((self.length, soonest, latest))
        while self._origins[0][0] < self.length - MEMORY_SECONDS * self._rate:
            self._origins.popleft()
