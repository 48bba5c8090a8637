"""What a reader returns, and the limits that it checks a header against before reading on."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from quietbore.core.block import Samples
from quietbore.core.layout import Role
from quietbore.util.errors import QuietboreError

if TYPE_CHECKING:
    import mne

# Beyond any EEG amplifier, and low enough that a damaged header cannot exhaust the memory.
MAX_CHANNELS = 2048
MIN_RATE, MAX_RATE = 10, 200_000


def check_limits(channels: int, rate: float) -> None:
    if not 0 < channels <= MAX_CHANNELS:
        raise QuietboreError(f"it has {channels} channels; the limits are 1 to {MAX_CHANNELS}")
    if not MIN_RATE <= rate <= MAX_RATE:
        raise QuietboreError(f"its rate is {rate:g} Hz; the limits are {MIN_RATE} to {MAX_RATE} Hz")


@dataclass(frozen=True)
class MultiplexedFile:
    """A binary file of shape (time, channel). Reading it directly is faster than through MNE."""

    path: Path
    dtype: np.dtype
    gains: Samples  # to MNE's units

    def read(self, start: int, stop: int, scales: Samples) -> Samples:
        width = len(self.gains)
        offset = start * width * self.dtype.itemsize
        stored = np.fromfile(self.path, self.dtype, (stop - start) * width, offset=offset)
        return stored.reshape(stop - start, width) * (self.gains * scales)


class StatedUnit(NamedTuple):
    """A channel's unit as the header spells it, and what MNE multiplied values in that unit by."""

    text: str
    applied: float


@dataclass
class OpenedFile:
    """A recording whose samples are still on disk, its `files`, and `warnings` about them.

    `roles` holds the roles that the files state, by the channel's name in `raw`. It is kept apart
    from `raw` because MNE has no channel type for a loop. So are the `units`, since MNE forgets
    those that it does not know.
    """

    raw: mne.io.BaseRaw
    files: list[Path]
    warnings: list[str] = field(default_factory=list)
    multiplexed: MultiplexedFile | None = None
    roles: dict[str, Role] = field(default_factory=dict)
    units: dict[str, StatedUnit] = field(default_factory=dict)
