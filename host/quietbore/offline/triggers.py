"""Triggers in a recording: the scanner's, as markers or steps in voltage, and coded events."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from quietbore.artifacts.gradient.trigger_trains import MIN_VOLUME_SECONDS
from quietbore.config.gradient import GradientSettings
from quietbore.config.maglink import MagLinkSettings
from quietbore.core.block import Block
from quietbore.core.events import CODED, Event, Kind
from quietbore.core.layout import Layout
from quietbore.core.scanner_markers import (
    CUSTOMARY,
    MIN_STEP_MICROVOLTS,
    NEVER_SCANNER,
    STEP_SECONDS,
    is_called,
)
from quietbore.io.recording import Recording
from quietbore.rack.model.stage import Canceller
from quietbore.util.errors import QuietboreError
from quietbore.util.suggest import nearest

SHORTEST_PERIOD_SECONDS, LONGEST_PERIOD_SECONDS = 0.01, 30.0
JITTER_SECONDS = 0.002
STEADY_INTERVALS = 3
MAX_CHECKS = 8

Series = Mapping[str, NDArray[np.int64]]


def scanner_triggers(recording: Recording, marker: str = "") -> tuple[str | None, list[int]]:
    """The name and samples of the scanner's marker: `marker` if given, or else the one found."""
    series = recording.marker_series()
    if marker:
        name: str | None = _named(series, marker)
    else:
        name = choose_marker(series, recording.rate, lambda at: _shows_scanning(recording, at))
    return name, [] if name is None else series[name].tolist()


def voltage_triggers(recording: Recording, settings: GradientSettings) -> list[int]:
    """The samples at which the trigger channel steps, by the rack's rule."""
    names = recording.layout.names
    name = settings.trigger_channel or names[0]
    if name not in names:
        raise QuietboreError(f"there is no trigger channel {name!r}{nearest(name, names)}")
    column = recording.voltages[names.index(name)]
    alone = replace(settings, trigger_channel=name, skip=(), start_offset_ms=0.0)
    rack = Canceller(Layout(recording.rate, (name,), (0,)), alone)
    blocks = (Block.of(block.start, block.samples[:, [column]]) for block in recording.blocks())
    return [round(event.index) for block in blocks for event in rack.process(block).events]


def maglink_events(recording: Recording, settings: MagLinkSettings) -> list[Event]:
    """The stretches annotated as bad, and the markers that carry the trigger code."""
    events = []
    for text, onset, duration in recording.annotations():
        if text.lower().startswith("bad"):
            index = max(round(onset * recording.rate), 0)
            events.append(Event(Kind.BAD_SEGMENT, index, index, math.ceil(1000 * duration)))
    if (kind := CODED.get(settings.trigger)) is None:
        return events
    # "Stimulus/S  5" in BrainVision, "5" in Neuroscan, or 5 on a stimulus channel.
    letter = settings.trigger[0]
    coded = re.compile(rf"(.*/)?({letter} *)?{settings.code}", re.IGNORECASE)
    series = recording.marker_series()
    indices = {int(index) for name in series if coded.fullmatch(name) for index in series[name]}
    if not indices:
        raise QuietboreError(
            f"the recording has no {settings.trigger} marker with the code {settings.code}"
        )
    return events + [Event(kind, index, index, settings.code) for index in sorted(indices)]


def choose_marker(
    series: Series, rate: float, confirm: Callable[[NDArray[np.int64]], bool]
) -> str | None:
    """The series that is first to have a few markers in a row that `confirm` accepts.

    Judging beginnings keeps the choice the same when a file is cut short. A name that scanners
    customarily have goes before any other, and then an even spacing before a gated scan's.
    """
    ranked = []
    for name, samples in series.items():
        if NEVER_SCANNER.search(name):
            continue
        for uneven in False, True:
            stretch = next(filter(confirm, _stretches(samples, rate, uneven=uneven)), None)
            if stretch is not None:
                ranked.append((not CUSTOMARY.search(name), uneven, stretch[-1], name))
                break
    return min(ranked)[-1] if ranked else None


def _named(series: Series, marker: str) -> str:
    matches = [name for name in series if is_called(name, marker)]
    if not matches:
        raise QuietboreError(f"the recording has no marker {marker!r}{nearest(marker, series)}")
    if len(matches) > 1 and marker not in matches:
        raise QuietboreError(f"the marker {marker!r} could be any of {', '.join(matches)}")
    return marker if marker in matches else matches[0]


def _stretches(samples: NDArray[np.int64], rate: float, *, uneven: bool) -> list[NDArray[np.int64]]:
    """Markers that are spaced so: the first such stretch, then ever sparser later ones."""
    if len(samples) <= STEADY_INTERVALS:
        return []
    stretches = sliding_window_view(samples, STEADY_INTERVALS + 1)
    seconds = np.diff(stretches) / rate
    wanted = (np.ptp(seconds, axis=1) > JITTER_SECONDS + 1.5 / rate) == uneven
    shortest = MIN_VOLUME_SECONDS if uneven else SHORTEST_PERIOD_SECONDS
    wanted &= np.all((seconds >= shortest) & (seconds <= LONGEST_PERIOD_SECONDS), axis=1)
    found = stretches[wanted]
    return [found[3**n - 1] for n in range(MAX_CHECKS) if 3**n <= len(found)]


def _shows_scanning(recording: Recording, markers: NDArray[np.int64]) -> bool:
    """Whether steep edges repeat with the markers.

    Stimuli can be as regular as a scanner, and averaging on them would remove the evoked response.
    """
    lag = max(round(STEP_SECONDS * recording.rate), 1)
    length = min(np.diff(markers).min(), round(2 * recording.rate))
    sweeps = np.array(
        [recording.read(start, start + length)[:, recording.voltages] for start in markers[:-1]]
    )
    sweeps = np.nan_to_num(sweeps, posinf=0, neginf=0)
    steps = sweeps[:, lag:] - sweeps[:, :-lag]
    common = steps.mean(axis=0)
    repeats = np.mean(common**2, axis=0) > 0.6 * np.mean(steps**2, axis=(0, 1))
    steep = np.abs(common).max(axis=0) > MIN_STEP_MICROVOLTS
    return bool(np.mean(repeats & steep) >= 1 / 3)
