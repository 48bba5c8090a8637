"""A cleaned recording whose samples are in a scratch file."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from quietbore.core.breaks import EEGLAB_BOUNDARY
from quietbore.core.diagnostics import Diagnostics
from quietbore.io.breaks import segment_starts
from quietbore.io.recording import Recording

PIECE_VALUES = 2**22  # samples times channels read at once: larger costs memory, smaller costs time


@dataclass(frozen=True)
class ScratchRecording:
    """`data` holds float32 (time, channel) at `rate` Hz, in the source `recording`'s units."""

    data: Path
    recording: Recording
    rate: float
    diagnostics: Diagnostics

    @property
    def length(self) -> int:
        return self.data.stat().st_size // (4 * len(self.recording.names))

    def read(self, start: int, stop: int) -> NDArray[np.float32]:
        width = len(self.recording.names)
        rows = np.fromfile(self.data, "<f4", (stop - start) * width, offset=4 * start * width)
        return rows.reshape(-1, width)

    def pieces(self) -> list[tuple[int, int]]:
        size = max(PIECE_VALUES // len(self.recording.names), 1)
        return [(start, min(start + size, self.length)) for start in range(0, self.length, size)]

    def markers(self) -> list[tuple[str, int, int]]:
        """The text, first sample and length of the recording's markers and the diagnostics'."""
        found = [
            *self.recording.annotations(self.rate),
            *((f"BAD_{span.reason}", span.onset, span.duration) for span in self.diagnostics.bad),
            *((mark.text, mark.onset, 0.0) for mark in self.diagnostics.marks),
        ]
        length, placed = self.length, []
        for text, onset, duration in sorted(found, key=lambda marker: marker[1]):
            first = max(min(round(onset * self.rate), length - 1), 0)
            placed.append((text, first, min(round(duration * self.rate), length - first)))
        present = {first for text, first, _ in placed if text == EEGLAB_BOUNDARY}
        starts = set(segment_starts(self.diagnostics, self.rate)) - present
        placed += [(EEGLAB_BOUNDARY, first, 0) for first in starts]
        # EEGLAB wants its events in order, and a boundary lies just before its sample.
        return sorted(placed, key=lambda marker: (marker[1], marker[0] != EEGLAB_BOUNDARY))
