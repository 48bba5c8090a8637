"""A recording before and after cleaning, and the stretches of it that a report draws on."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from quietbore.core.block import Block, Samples
from quietbore.core.diagnostics import Diagnostics, run_seconds
from quietbore.dsp.decimate import Decimator
from quietbore.io.recording import BLOCK_VALUES, Recording

Span = tuple[float, float]  # from and to, in seconds
INSTANT = 1e-3  # seconds that a break with no gap is taken to last
RUN_MARGIN_SECONDS = 0.5  # a scan's artifact may reach this far beyond its volumes


class Excerpt(NamedTuple):
    samples: Samples  # µV, of shape (time, channel)
    rate: float


@dataclass(frozen=True)
class Cleaned:
    """`before` and `after` have the same columns, at any two rates. Times are in seconds."""

    before: Recording
    after: Recording
    diagnostics: Diagnostics
    triggers: Sequence[float]
    beats: Sequence[float]

    @property
    def decisions(self) -> dict[str, Any]:
        return self.diagnostics.decisions

    @property
    def seconds(self) -> float:
        return min(each.length / each.rate for each in (self.before, self.after))

    @property
    def columns(self) -> list[int]:
        """The EEG's, or with no EEG every voltage's."""
        voltages = self.before.voltages
        return [voltages[n] for n in self.before.layout.eeg] or voltages

    @property
    def runs(self) -> list[Span]:
        runs = self.decisions.get("runs") or ()
        return [(run["start_s"], run["start_s"] + run_seconds(run)) for run in runs]

    @property
    def breaks(self) -> list[Span]:
        breaks = self.decisions.get("breaks", ())
        return [(each["at_s"], each["at_s"] + max(each["gap_s"], INSTANT)) for each in breaks]

    def marks(self) -> dict[str, list[Span]]:
        """The BAD_ marks by their reason."""
        found: dict[str, list[Span]] = {}
        for span in sorted(self.diagnostics.bad, key=lambda span: (span.reason, span.onset)):
            found.setdefault(span.reason, []).append((span.onset, span.onset + span.duration))
        return found

    def marked(self, starts: Samples, seconds: float, *, but: str = "") -> Samples:
        """The share of each stretch that is in a break, or marked for any reason `but` one."""
        spans = [span for reason, each in self.marks().items() if reason != but for span in each]
        return _covered([*spans, *self.breaks], starts, seconds)

    def scanning(self, starts: Samples, seconds: float) -> Samples:
        """The share of each stretch that is in a run."""
        return _covered(self.runs, starts, seconds)

    def silent(self, starts: Samples, seconds: float) -> np.ndarray:
        """Whether each stretch is well clear of every run."""
        return self.scanning(starts - RUN_MARGIN_SECONDS, seconds + 2 * RUN_MARGIN_SECONDS) == 0


def excerpt(
    recording: Recording, columns: list[int], start: float, seconds: float, least_rate: float
) -> Excerpt:
    """Read in blocks, and decimated by as much as leaves `least_rate`, so that it stays small."""
    step = max(int(recording.rate / least_rate), 1)
    count = min(max(round(seconds * recording.rate), 1), recording.length)
    first = min(max(round(start * recording.rate), 0), recording.length - count)
    decimator = Decimator(recording.rate, recording.rate / step)
    size, parts = max(BLOCK_VALUES // len(recording.names), 1), []
    for done in range(0, count, size):
        samples = recording.read(first + done, first + min(done + size, count))[:, columns]
        block = Block.of(done, np.nan_to_num(np.ascontiguousarray(samples), posinf=0, neginf=0))
        parts.append(decimator.process(block, final=done + size >= count).samples)
    return Excerpt(np.concatenate(parts), recording.rate / step)


def detrended(samples: Samples) -> Samples:
    """Less the straight line that fits each channel."""
    ramp = np.linspace(-1, 1, len(samples))[:, None]
    samples = samples - samples.mean(axis=0)
    return np.asarray(samples - ramp * (ramp.T @ samples) / np.sum(ramp**2))


def evenly(items: np.ndarray, most: int) -> np.ndarray:
    """At most so many of the items, from the first to the last."""
    return items[np.linspace(0, len(items) - 1, min(most, len(items))).round().astype(int)]


def _covered(spans: Iterable[Span], starts: Samples, seconds: float) -> Samples:
    """The share of each stretch that the spans cover. Overlaps count once."""
    times, totals = [0.0], [0.0]
    for start, stop in sorted(spans):
        if stop > (start := max(start, times[-1])):
            times += [start, stop]
            totals += [totals[-1], totals[-1] + stop - start]
    covered = np.interp(starts + seconds, times, totals) - np.interp(starts, times, totals)
    return np.asarray(covered / seconds).round(6)
