"""An `_events.tsv`, joined with the markers in the recording's own file."""

from __future__ import annotations

from collections import defaultdict
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from quietbore.io.events import Annotation, ListedEvent, list_events
from quietbore.util.lazy import mne

# An annotation's `extras` hold its row. MNE reserves some names there, so each has this prefix.
EXTRA = "bids_"


def apply_events(
    raw: mne.io.BaseRaw, path: Path, code_page: str
) -> tuple[list[Annotation], list[str]]:
    """Add the table's events to the annotations, none twice. Return them, and warnings."""
    rate, seconds = raw.info["sfreq"], raw.n_times / raw.info["sfreq"]
    listed, warnings = list_events(path, rate, seconds, code_page=code_page)
    by_text: dict[str, list[ListedEvent]] = defaultdict(list)
    for each in listed:
        _, onset, duration = each.event
        if duration >= 0 and (0 <= onset <= seconds or onset < 0 < onset + duration):
            by_text[each.event.text].append(each)
    if outside := len(listed) - sum(map(len, by_text.values())):
        warnings.append(
            f"{path.name}: {outside} events are outside the recording, and left out. "
            "Check that the table is this recording's, and in seconds."
        )

    own = raw.annotations
    times, texts = own.onset - raw.first_time, own.description.tolist()
    series: dict[str, list[int]] = defaultdict(list)
    called: dict[str, list[int]] = defaultdict(list)
    for index, text in enumerate(texts):
        series[text].append(index)
        for name in _names(text):
            called[name].append(index)
    reach = _rounding(np.array([each.event.onset for each in listed])) + 0.6 / rate
    added, replaced = [], set[int]()
    for text, events in by_text.items():
        onsets = np.array([max(each.event.onset, 0) for each in events])
        twins = _matches(onsets, times, called[text.replace(" ", "")], reach)
        # A table often renames the file's markers, and rounds their times. A scanner's triggers
        # must stay on their samples under either name.
        long_enough = (each for each in series.values() if len(each) >= len(events) > 1)
        tried = (_matches(onsets, times, each, reach) for each in long_enough)
        exact = next((found for found in tried if (found >= 0).all()), twins)
        for each, onset, twin, at in zip(events, onsets, twins, exact, strict=True):
            duration = each.event.duration + min(each.event.onset, 0)
            extras = {EXTRA + name: cell for name, cell in each.cells.items()}
            if twin >= 0:
                replaced.add(twin)
                added.append((times[twin], duration or own.duration[twin], texts[twin], extras))
            else:
                added.append((times[at] if at >= 0 else onset, duration, text, extras))
    if added:
        own.delete(sorted(replaced))
        starts, durations, names, rows = map(list, zip(*added, strict=True))
        own.append(np.add(starts, raw.first_time), durations, names, extras=rows)
    return [each.event for each in listed], warnings


def _names(marker: str) -> set[str]:
    """BrainVision has "type/description", of which a table may have the description alone."""
    kind, _, description = marker.replace(" ", "").partition("/")
    return {marker.replace(" ", ""), description or kind}


def _rounding(onsets: NDArray[np.float64]) -> float:
    """How far writing them may have moved them, up to 5 ms."""
    places = (n for n in range(2, 6) if np.allclose(onsets, onsets.round(n), rtol=0, atol=1e-9))
    return 0.5 * 10.0 ** -next(places, 6)


def _matches(
    onsets: NDArray[np.float64], times: NDArray[np.float64], among: list[int], reach: float
) -> NDArray[np.intp]:
    """For each onset, the nearest of the sorted `times[among]` within `reach`, or else -1."""
    if not among:
        return np.full(len(onsets), -1)
    nearest = np.array(among)[np.searchsorted((times[among][1:] + times[among][:-1]) / 2, onsets)]
    return np.where(np.abs(times[nearest] - onsets) <= reach, nearest, -1)
