"""Finding a recording's breaks in its annotations, and placing them at another rate."""

from __future__ import annotations

import math
from collections.abc import Iterable
from fractions import Fraction
from typing import NamedTuple

from quietbore.core.breaks import BOUNDARY, MAX_FILLED_SECONDS, MISSING, SKIPPED
from quietbore.core.diagnostics import Diagnostics
from quietbore.io.events import Annotation


class Break(NamedTuple):
    """Nothing was recorded from sample `start` up to `stop`. At a plain join they are equal."""

    start: int
    stop: int
    marker: str


def find_breaks(annotations: Iterable[Annotation], rate: float, length: int) -> list[Break]:
    """In order of time. Those that touch are one, and a join at either end of the file is none."""

    def sample(seconds: float) -> int:
        return min(max(_sample_after(seconds, rate), 0), length)

    annotations = list(annotations)
    # A boundary's duration is that of what was cut out, so it covers no sample.
    joins = {sample(onset): text for text, onset, _ in annotations if BOUNDARY.fullmatch(text)}
    found = [Break(at, at, text) for at, text in joins.items()]
    for text, onset, duration in annotations:
        if (missing := MISSING.fullmatch(text)) or SKIPPED.fullmatch(text):
            start, stop = sample(onset), sample(onset + duration)
            if not missing or stop - start > MAX_FILLED_SECONDS * rate or stop in joins:
                found.append(Break(start, stop, text))
    merged: list[Break] = []
    for each in sorted(found, key=lambda each: (each.start, -each.stop)):
        if merged and each.start <= merged[-1].stop:
            merged[-1] = merged[-1]._replace(stop=max(merged[-1].stop, each.stop))
        else:
            merged.append(each)
    return [each for each in merged if each.stop > 0 and each.start < length]


def step_between(rate: float, output_rate: float) -> Fraction:
    """Input samples to an output sample, as the decimator counts them."""
    return Fraction(rate / output_rate).limit_denominator(10**6)


def output_onset(text: str, onset: float, rate: float, output_rate: float) -> float:
    """A marker's time in the output. A boundary goes to the first output sample after it.

    The nearest sample, where other markers go, may be the last one before the break.
    """
    if not BOUNDARY.fullmatch(text):
        return onset
    return math.ceil(_sample_after(onset, rate) / step_between(rate, output_rate)) / output_rate


def segment_starts(diagnostics: Diagnostics, rate: float) -> list[int]:
    """The output samples that follow a break, or begin a gap."""
    segments = diagnostics.decisions.get("segments", ())
    return [round(segment["start_s"] * rate) for segment in segments[1:]]


def _sample_after(seconds: float, rate: float) -> int:
    """The nearest sample, but the later one for EEGLAB's boundaries, which lie halfway."""
    return math.floor(seconds * rate + 0.6)
