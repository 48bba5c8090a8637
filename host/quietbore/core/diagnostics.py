"""What stages and sources report. Field names are keys of the sidecar and the monitor."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from quietbore.core.block import Samples


@dataclass(frozen=True)
class BadSpan:
    """Seconds of output that must not be read as EEG. `reason` follows `BAD_` in the file."""

    reason: str
    onset: float
    duration: float


def marked_seconds(spans: Iterable[BadSpan], start: float, stop: float) -> float:
    """How much of the time from `start` to `stop` the spans cover. Overlaps count once."""
    marked, reached = 0.0, start
    for span in sorted(spans, key=lambda span: span.onset):
        end = max(min(span.onset + span.duration, stop), reached)
        marked, reached = marked + max(end - max(span.onset, reached), 0), end
    return marked


def run_seconds(run: Mapping[str, Any]) -> float:
    """The length of one of the decision "runs"."""
    return float(run["volumes"] * run["tr_s"])


@dataclass(frozen=True)
class Mark:
    """A marker for the output, as "type/description", at `onset` seconds."""

    text: str
    onset: float


@dataclass
class Diagnostics:
    """What a stage has to tell the user. `decisions` is saved as JSON.

    Each of the `warnings` names a cause and a next step, and is in docs/reference/warnings.md.
    `notes` need no action.
    """

    decisions: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    bad: list[BadSpan] = field(default_factory=list)
    marks: list[Mark] = field(default_factory=list)

    def add(self, other: Diagnostics) -> None:
        self.decisions |= other.decisions
        self.notes += other.notes
        self.warnings += other.warnings
        self.bad += other.bad
        self.marks += other.marks


@dataclass
class CorrectionStatus:
    """What an average is doing now, in the terms of MagLink's panel."""

    template: Samples | None = None  # of shape (time, column)
    columns: Sequence[int] = ()
    averages: int = 0
    shift: float | None = None  # input samples by which the last sweep was moved
    correlation: float | None = None  # of the last sweep with the average
    rejected: bool = False  # the last sweep was kept out of the average
    uncorrected: bool = False  # the artifact is, or may well be, passing uncorrected


@dataclass
class SourceStatus:
    """What the monitor shows of the source."""

    connected: bool = True
    clock: str = "unknown"
    locked: bool | None = False  # None if the source cannot tell
    leads_off: list[str] | None = None  # None while they are not being watched
    spo2: int | None = None
    alerts: list[str] = field(default_factory=list)
    samples_lost: int = 0
    damaged_bytes: int | None = None  # None if the link cannot tell
    # By channel, from before the recording: kΩ, "open" or "no current".
    impedances: dict[str, float | str] | None = None
    impedance_limit: float | None = None
    scanner_marker: str | None = None  # an amplifier's, once it is known
