"""Rejected blocks, which are neither averaged nor corrected (2.6.5)."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from quietbore.core.block import Block
from quietbore.core.events import Kind
from quietbore.core.flags import UNUSABLE
from quietbore.core.spans import true_spans


class RejectedBlocks:
    """The stretches that the user has marked, and those that earlier stages have flagged."""

    def __init__(self, rate: float) -> None:
        self._rate = rate
        self._spans: list[tuple[int, int]] = []

    def add(self, block: Block) -> None:
        for event in block.events:
            if event.kind is Kind.BAD_SEGMENT:
                first = math.ceil(event.index)
                self._spans.append((first, first + math.ceil(event.value * self._rate / 1000)))
        self._spans += true_spans((block.flags & UNUSABLE.value) != 0, block.start)

    def forget(self, before: int) -> None:
        self._spans = [span for span in self._spans if span[1] > before]

    def mask(self, first: int, stop: int) -> NDArray[np.bool_]:
        """Which of the samples from `first` to `stop` are rejected."""
        rejected = np.zeros(max(stop - first, 0), bool)
        for onset, end in self._spans:
            rejected[max(onset - first, 0) : max(end - first, 0)] = True
        return rejected
