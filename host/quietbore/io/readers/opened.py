"""What a reader gives, and the limits that each holds a header to before it reads more."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from quietbore.core.block import Samples
from quietbore.util.errors import QuietboreError

if TYPE_CHECKING:
    import mne

MAX_CHANNELS = 2048
LOWEST_RATE, HIGHEST_RATE = 10, 200_000


def check_limits(channels: int, rate: float) -> None:
    if not 0 < channels <= MAX_CHANNELS:
        raise QuietboreError(f"it has {channels} channels; the limits are 1 to {MAX_CHANNELS}")
    if not LOWEST_RATE <= rate <= HIGHEST_RATE:
        raise QuietboreError(
            f"its rate is {rate:g} Hz; the limits are {LOWEST_RATE} to {HIGHEST_RATE} Hz"
        )


@dataclass(frozen=True)
class Rows:
    """Samples that lie in a file row by row, which is quicker to read than through MNE."""

    path: Path
    dtype: np.dtype
    gains: Samples  # to MNE's units

    def read(self, start: int, stop: int, scales: Samples) -> Samples:
        width = len(self.gains)
        offset = start * width * self.dtype.itemsize
        stored = np.fromfile(self.path, self.dtype, (stop - start) * width, offset=offset)
        return stored.reshape(stop - start, width) * (self.gains * scales)


@dataclass
class OpenedFile:
    """A recording, the `files` that it lies in, and what was odd about them."""

    raw: mne.io.BaseRaw
    files: list[Path]
    warnings: list[str] = field(default_factory=list)
    rows: Rows | None = None
