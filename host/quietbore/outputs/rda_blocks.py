"""The cleaned stream as RDA's clients need it: in blocks of one size, with markers they can read.

BCI2000 stops at a block whose size does not divide its own. It, and Brain Products' bridge to LSL,
drop a marker's type, so each marker that needs its type is followed by one that does not.
"""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from quietbore.core.bad_reasons import BadReasons
from quietbore.core.block import Block, Samples
from quietbore.core.events import GOING_ON, START, TRIGGER_MARKER, Marker
from quietbore.core.layout import Layout
from quietbore.io.rda_format import GREETING, OWN_TYPE

# BCI2000 reads the number after an R into bits 8 and up, so these lie above a lab's own codes.
TRIGGER_CODE, BAD_CODE, GOOD_CODE = "R256", "R512", "R1024"


class RdaBlock(NamedTuple):
    """Positions count from the first of `samples`. `in_force` were bad before that one."""

    number: int
    samples: Samples
    markers: list[Marker]
    in_force: frozenset[str]

    def as_first(self) -> RdaBlock:
        """For a client that has had no earlier block."""
        reminders = [Marker(kind, GOING_ON, 0) for kind in sorted(self.in_force)]
        return self._replace(markers=[GREETING, *reminders, *self.markers])

    def described(self) -> list[Marker]:
        """The markers, and those that repeat them for a client that reads only descriptions."""
        reasons, described = BadReasons(), []
        reasons.in_force.update(self.in_force)
        for row, group in itertools.groupby(self.markers, lambda marker: marker.position):
            markers = list(group)
            for marker in markers:
                reasons.update(marker)
            for marker in markers:
                described.append(marker)
                text = f"{marker.kind}/{marker.description}"
                if text == TRIGGER_MARKER:
                    described.append(Marker(OWN_TYPE, f"{TRIGGER_CODE} {text}", row))
                elif marker.kind.startswith("BAD_"):
                    code = BAD_CODE if reasons.in_force else GOOD_CODE
                    described.append(Marker(OWN_TYPE, f"{code} {text}", row))
        return described


class RdaBlocker:
    """Cuts a stream into blocks of `size` samples. A marker waits for the block of its sample."""

    def __init__(self, layout: Layout, size: int) -> None:
        self._rate, self._size = layout.rate, size
        self._held: Samples = np.zeros((0, len(layout.names)))
        self._markers: list[Marker] = []  # in order, with positions from the first held sample
        self._bad = BadReasons()
        self._numbers = itertools.count()

    def add(self, block: Block, markers: list[Marker]) -> list[RdaBlock]:
        """The blocks that are now whole. The `markers` count samples as `block.start` does."""
        first = block.start - len(self._held)
        for marker in markers:
            row = round(marker.position) - first
            self._markers.append(marker._replace(position=max(row, 0)))
            if row < 0:  # its sample has been sent
                text = f"{-1000 * row / self._rate:g} ms ago: {marker.kind}/{marker.description}"
                self._markers.append(Marker("Late", text, 0))
        self._markers.sort(key=lambda marker: marker.position)
        samples = np.concatenate([self._held, block.samples])
        whole = len(samples) - len(samples) % self._size
        blocks = [self._cut(samples, start) for start in range(0, whole, self._size)]
        self._held = samples[whole:]
        self._markers = [each._replace(position=each.position - whole) for each in self._markers]
        return blocks

    def finish(self) -> list[RdaBlock]:
        """Any samples that are held, in a block that is filled up with the last of them."""
        if not (count := len(self._held)):
            return []
        self._markers = [marker for marker in self._markers if marker.position < count]
        padding = Block.of(count, np.repeat(self._held[-1:], self._size - count, axis=0))
        return self.add(padding, [Marker("BAD_padding", START, count)])

    def _cut(self, samples: Samples, start: int) -> RdaBlock:
        in_force, markers = frozenset(self._bad.in_force), []
        while self._markers and self._markers[0].position < start + self._size:
            marker = self._markers.pop(0)
            self._bad.update(marker)
            markers.append(marker._replace(position=marker.position - start))
        return RdaBlock(next(self._numbers), samples[start : start + self._size], markers, in_force)
