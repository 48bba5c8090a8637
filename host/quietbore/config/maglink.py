"""The `[pulse.maglink]` table of the setup file."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import Literal

from quietbore.core.layout import Layout
from quietbore.util.errors import QuietboreError

LONGEST_MS = 5000
FILTER_EDGES = {"none": 0, "lowpass": 1, "highpass": 1, "bandpass": 2, "bandstop": 2}

_RANGES = {
    "code": (0, 65535),
    "refractory_ms": (100, LONGEST_MS),
    "averages": (1, 100),
    "shift_limit": (0, 500),
    "correlation_percent": (0, 100),
    "classes": (1, 10),
}


@dataclass(frozen=True, kw_only=True)
class MagLinkSettings:
    """The manual's parameters: see docs/reference/maglink.md. Times count from the trigger."""

    trigger: Literal["qrs", "voltage", "oximeter", "stimulus", "response"] = "qrs"
    code: int = 5
    trigger_channel: str = ""
    threshold_microvolts: float = 150.0
    direction: Literal["positive", "negative"] = "positive"
    refractory_ms: float = 700.0
    filter: Literal["none", "lowpass", "highpass", "bandpass", "bandstop"] = "none"
    filter_hz: tuple[float, ...] = ()
    filter_db_per_octave: int = 24
    epoch_ms: tuple[float, ...] = (-200.0, 1200.0)
    averages: int = 10
    average_file: str = ""
    dilate: bool = False
    correlate: bool = True
    correlation_channel: str = ""
    correlation_ms: tuple[float, ...] = (-50.0, 50.0)
    shift_limit: int = 10
    correlation_percent: float = 90.0
    classes: int = 1
    remove_rejected: bool = False
    insert_events: bool = False
    skip: tuple[str, ...] = ()
    blink_channel: str = ""
    blink_microvolts: float = 100.0

    def __post_init__(self) -> None:
        for name, (low, high) in _RANGES.items():
            if not low <= getattr(self, name) <= high:
                raise self._refusal(name, f"from {low} to {high}")
        for name in ("epoch_ms", "correlation_ms"):
            times = getattr(self, name)
            if len(times) != 2 or not -LONGEST_MS <= times[0] <= times[1] - 20 <= LONGEST_MS - 20:
                allowed = f"a start and an end at least 20 ms later, within ±{LONGEST_MS}"
                raise self._refusal(name, allowed)
        edges = FILTER_EDGES[self.filter]
        rising = all(low < high for low, high in itertools.pairwise((0, *self.filter_hz)))
        if len(self.filter_hz) != edges or not rising:
            allowed = f"a rising list of {edges} frequencies when filter is {self.filter!r}"
            raise self._refusal("filter_hz", allowed)
        if self.filter_db_per_octave not in range(6, 97, 6):
            raise self._refusal("filter_db_per_octave", "a multiple of 6, up to 96")
        if not self.blink_microvolts:
            raise self._refusal("blink_microvolts", "above or below 0")
        if self.average_file and self.classes > 1:
            raise self._refusal("classes", "1 when there is an average_file")

    def column(self, key: str, layout: Layout) -> int | None:
        """The column of the channel that `key` names, or None if it names none."""
        name = getattr(self, key)
        return _column(name, key, layout) if name else None

    def corrected_columns(self, layout: Layout) -> list[int]:
        skipped = [_column(name, "skip", layout) for name in self.skip]
        return [column for column in layout.eeg if column not in skipped]

    def _refusal(self, name: str, allowed: str) -> QuietboreError:
        value = getattr(self, name)
        shown = list(value) if isinstance(value, tuple) else value
        return QuietboreError(f"pulse.maglink.{name} must be {allowed}, not {shown!r}")


def points(milliseconds: tuple[float, ...], rate: float) -> tuple[int, int]:
    """A start and an end, in samples."""
    return round(milliseconds[0] * rate / 1000), round(milliseconds[1] * rate / 1000)


def _column(name: str, key: str, layout: Layout) -> int:
    if name not in layout.names:
        raise QuietboreError(f"pulse.maglink.{key}: there is no voltage channel {name!r}")
    return layout.names.index(name)
