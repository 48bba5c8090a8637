"""Flagging residue as it comes."""

from __future__ import annotations

import numpy as np

from quietbore.artifacts.gradient.residue import ResidueDetector
from quietbore.core.block import Samples
from quietbore.core.flags import Flags, SampleFlag

HOLD_SECONDS = 0.1  # in which the gains settle, or the next slice comes


class ResidueFlagger:
    """Watches some `columns` of a corrected stream at `rate` Hz, once it knows the artifact."""

    def __init__(self, columns: list[int], rate: float) -> None:
        self._columns, self._rate = np.array(columns, np.intp), rate
        self._detector: ResidueDetector | None = None
        self._recent = np.zeros((0, len(columns)))
        self._until = 0

    def expect(self, artifact: Samples) -> None:
        """Take the artifact on those columns. Its maps hold for later scans too."""
        self._detector = ResidueDetector(artifact, self._rate) if len(self._columns) else None

    def flag(self, start: int, samples: Samples, flags: Flags) -> None:
        """Add GRADIENT_LEFT to the `flags` of the next samples."""
        if not self._detector:
            return
        recent = np.concatenate([self._recent, samples.take(self._columns, axis=1)])
        earlier, self._recent = len(self._recent), recent[-self._detector.memory :]
        if start < self._until:
            flags[: self._until - start] |= SampleFlag.GRADIENT_LEFT.value
        rows = self._detector.found_in(recent) - earlier
        if not len(rows):
            return
        for row in rows[flags[rows] & SampleFlag.MISSING.value == 0].tolist():
            self._until = start + row + round(HOLD_SECONDS * self._rate)
            flags[row : self._until - start] |= SampleFlag.GRADIENT_LEFT.value
