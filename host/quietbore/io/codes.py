"""Trigger lines in a file: how to tell one, and the events on it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

import numpy as np

from quietbore.core.block import Samples

MAX_CHANGING_SHARE = 0.1  # of the samples; a sensor or an electrode changes at nearly each one
MAX_LEVELS = 64
CODE_TOLERANCE = 0.1  # from a whole number: the steps of a 16-bit file leave codes inexact
TRIGGER_BITS = 0xFFFF  # above them, BioSemi's Status line holds the amplifier's own state


def is_stepwise(values: Samples) -> bool:
    return bool(np.count_nonzero(np.diff(values)) <= MAX_CHANGING_SHARE * len(values))


def holds_codes(codes: Samples) -> bool:
    """Whether they are a few whole numbers, of which one is held for most of the time."""
    levels, counts = np.unique(codes, return_counts=True)
    few = len(levels) <= MAX_LEVELS and np.array_equal(levels, np.rint(levels))
    return bool(few and 2 * counts.max() > len(codes))


def whole_codes(values: Samples, gain: float) -> Samples:
    """The codes on a line that MNE may have scaled by 1 / `gain`, taking it for a voltage.

    Some exporters write the code 5 as 5 µV and others as 5 V. A line can rest at zero for any time
    before it shows which, so each value is judged alone.
    """
    unscaled = np.isclose(values, np.rint(values), rtol=2e-7, atol=0)
    codes = np.where(unscaled, values, values * gain)
    return np.where(np.abs(codes - np.rint(codes)) < CODE_TOLERANCE, np.rint(codes), codes)


class CodeFinder:
    """Finds each change of a line to a level other than its idle one.

    The idle level is the one that has been held for most of the time so far, or else zero. So it
    may be high, and may change. `opening` counts as past, for a line that starts within a pulse.
    """

    def __init__(self, name: str, opening: Samples) -> None:
        self._mask = TRIGGER_BITS if name.casefold() == "status" else -1
        self._held = Counter(self._levels(opening).tolist())
        self._total, self._commonest = len(opening), self._held.most_common(1)[0][0]
        self._level: int | None = None

    def find(self, values: Samples) -> Iterator[tuple[int, int]]:
        """The row and the code of each event in the next values."""
        levels = self._levels(values)
        starts = [0, *(1 + np.flatnonzero(np.diff(levels))).tolist()]
        for start, stop in zip(starts, [*starts[1:], len(levels)], strict=True):
            level = int(levels[start])
            if level != self._level and not self._is_idle(level):
                yield start, level
            self._level = level
            self._held[level] += stop - start
            self._total += stop - start
            self._commonest = max(self._commonest, level, key=self._held.__getitem__)

    def _is_idle(self, level: int) -> bool:
        return level == (self._commonest if 2 * self._held[self._commonest] > self._total else 0)

    def _levels(self, values: Samples) -> np.ndarray:
        return np.rint(np.nan_to_num(values, posinf=0, neginf=0)).astype(np.int64) & self._mask
