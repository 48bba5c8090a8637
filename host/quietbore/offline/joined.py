"""The diagnostics of a recording's segments, as those of the whole recording."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from quietbore.artifacts.pulse.scheduler import SEARCH_SECONDS
from quietbore.core.breaks import BOUNDARY, MNE_BOUNDARY
from quietbore.core.diagnostics import BadSpan, Diagnostics, Mark, marked_seconds
from quietbore.core.restartable import later
from quietbore.io.breaks import output_onset
from quietbore.offline.segments import Segment, Segments
from quietbore.quality.bad_segments import HOLD_SECONDS

MAX_NAMED = 4  # segments named in a sentence, and sentences that differ only in their figures
# Counts add up and lists run on. Any other decision is that of the leading segment.
_COUNTS = re.compile(
    "beats(_fitted|_rejected|_by_class)?|fits|blinks_reduced|ecg|pulse|scalp|given"
)
_LISTS = re.compile("runs|switches|dropped|(removed|left)_(hz|microvolts|for_s)")


class Part(NamedTuple):
    """What was found from `start` up to `stop`. Every time is in seconds of the whole recording."""

    start: float
    stop: float
    unusable: str
    found: Diagnostics

    @classmethod
    def of(cls, segment: Segment, found: Diagnostics, rate: float) -> Part:
        """From the diagnostics of the stage that a segment was run through."""
        start, stop = segment.rows.start / rate, segment.rows.stop / rate
        found, bad = later(found, segment.offset), []
        for span in [BadSpan(segment.unusable, start, math.inf)] if segment.unusable else found.bad:
            onset, end = max(span.onset, start), min(span.onset + span.duration, stop)
            if start and span.reason == "gradient" and onset - start < HOLD_SECONDS:
                onset = start  # the break fell in the silence between two slices
            bad += [BadSpan(span.reason, onset, end - onset)] * (round((end - onset) * rate) > 0)
        return cls(start, stop, segment.unusable, replace(found, bad=bad))

    @property
    def pulse(self) -> dict[str, Any]:
        return dict(self.found.decisions.get("pulse", {}))

    @property
    def unmarked_seconds(self) -> float:
        return self.stop - self.start - marked_seconds(self.found.bad, self.start, self.stop)


def joined(segments: Segments, parts: Sequence[Part]) -> Diagnostics:
    """The whole recording's diagnostics, with its breaks listed and marked."""
    cleaned = [part for part in parts if not part.unusable]
    rate = segments.recording.rate
    decisions = {"runs": [], **_decisions(cleaned)}
    decisions["breaks"] = [
        {"at_s": start / rate, "gap_s": (stop - start) / rate, "marker": marker}
        for start, stop, marker in segments.breaks
    ]
    decisions["segments"] = [_described(part) for part in parts]
    unjudged = _pulse_unjudged(cleaned)
    warnings = _sentences(cleaned, lambda found: found.warnings)
    if short := [part for part in parts if part.unusable == "short"]:
        warnings.append(
            f"{_where(short)}: Too short to be cleaned between breaks in the recording. "
            "Leave out what is marked BAD_short."
        )
    if unjudged:
        warnings.append(
            f"{_where(unjudged)}: Too little between breaks to learn a pulse artifact from. "
            "Leave out what is marked BAD_pulse."
        )
    return Diagnostics(
        decisions,
        _sentences(cleaned, lambda found: found.notes),
        warnings,
        [span for part in parts for span in part.found.bad]
        + [BadSpan("pulse", part.start, part.stop - part.start) for part in unjudged],
        [mark for part in parts for mark in part.found.marks] + _boundaries(segments, parts),
    )


def _described(part: Part) -> dict[str, Any]:
    found = part.found
    return {
        "start_s": part.start,
        "stop_s": part.stop,
        "cleaned": not part.unusable,
        "decisions": found.decisions,
        "notes": found.notes,
        "warnings": found.warnings,
    }


def _pulse_unjudged(parts: Sequence[Part]) -> list[Part]:
    """Those too short to show a pulse artifact, unless longer ones show that there is none."""
    without = [part for part in parts if part.pulse.get("artifact_found") is False]
    short = [part for part in without if part.unmarked_seconds < SEARCH_SECONDS]
    return [] if len(short) < len(without) == len(parts) else short


def _boundaries(segments: Segments, parts: Sequence[Part]) -> list[Mark]:
    """MNE's marks at each break, where the input does not have them."""
    recording, rate = segments.recording, segments.rate
    present = {
        (text.partition("/")[0], round(output_onset(text, onset, recording.rate, rate) * rate))
        for text, onset, _ in recording.annotations()
        if BOUNDARY.fullmatch(text)
    }
    wanted = (Mark(text, part.start) for part in parts[1:] for text in MNE_BOUNDARY)
    return [mark for mark in wanted if (mark.text, round(mark.onset * rate)) not in present]


def _decisions(parts: Sequence[Part]) -> dict[str, Any]:
    """The longest segment leads, but one with a pulse artifact or a filter goes before it."""

    def rank(part: Part) -> tuple[bool, bool, float]:
        found, removed = part.pulse.get("artifact_found"), part.pulse.get("components_removed")
        return bool(found), bool(removed), part.stop - part.start

    tables = [dict(part.found.decisions) for part in parts]
    if any("heartbeats" in table for table in tables):  # a segment with only the ECG's lists none
        for part, table in zip(parts, tables, strict=True):
            switches = [{"at_s": round(part.start, 1), "to": "ecg"}]
            if beats := part.pulse.get("beats"):
                table.setdefault("heartbeats", {"ecg": beats, "switches": switches})
    return _merged(list(zip(map(rank, parts), tables, strict=True)))


def _merged(
    tables: Sequence[tuple[Any, dict[str, Any]]], *, nested: bool = False
) -> dict[str, Any]:
    """One table from ranked tables, which are in order of time."""
    merged: dict[str, Any] = {}
    for key in dict.fromkeys(key for _, table in tables for key in table):
        ranked = [(rank, table[key]) for rank, table in tables if key in table]
        values = [value for _, value in ranked]
        if key == "attenuation":
            merged[key] = _attenuation(values)
        elif key in ("pulse", "heartbeats", "loops", "pump") and not nested:
            merged[key] = _merged(ranked, nested=True)
        elif _COUNTS.fullmatch(key):
            merged[key] = np.sum(values, axis=0).tolist()
        elif _LISTS.fullmatch(key):
            merged[key] = [item for value in values for item in value]
        elif key == "used":
            merged[key] = list(dict.fromkeys(name for value in values for name in value))
        else:
            merged[key] = max(ranked, key=lambda pair: pair[0])[1]
    return merged


def _attenuation(parts: Sequence[dict[str, float]]) -> dict[str, float]:
    seconds = sum(part["seconds"] for part in parts)
    before, after = (
        math.sqrt(sum(part["seconds"] * part[key] ** 2 for part in parts) / seconds)
        for key in ("input_microvolts", "output_microvolts")
    )
    decibels = 20 * math.log10(before / after) if after else max(p["decibels"] for p in parts)
    return {
        "seconds": seconds,
        "input_microvolts": round(before, 2),
        "output_microvolts": round(after, 2),
        "decibels": round(decibels, 1),
    }


def _sentences(parts: Sequence[Part], said: Callable[[Diagnostics], list[str]]) -> list[str]:
    """Each sentence once, after the segments that it is about."""
    kinds: dict[str, dict[str, list[Part]]] = defaultdict(lambda: defaultdict(list))
    for part in parts:
        for text in said(part.found):
            kinds[re.sub(r"\b[\d.]+", "", text)][text].append(part)
    sentences = []
    for kind in kinds.values():
        lines = [f"{_where(about)}: {text}" for text, about in kind.items()]
        sentences += lines[:MAX_NAMED]
        if lines[MAX_NAMED:]:
            sentences[-1] += f' {len(lines) - MAX_NAMED} more like it are under "segments".'
    return sentences


def _where(parts: Sequence[Part]) -> str:
    spans = ", ".join(f"{part.start:.1f} to {part.stop:.1f} s" for part in parts[:MAX_NAMED])
    more = f" and in {len(parts) - MAX_NAMED} more segments" if parts[MAX_NAMED:] else ""
    return f"From {spans}{more}"
