"""Grouping the scanner's triggers into evenly spaced trains. Times are in input samples."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from quietbore.config.gradient import GradientSettings

JITTER_SECONDS = 0.002  # more tolerates unsteady triggers, and accepts more spurious ones
MAX_PERIOD_SECONDS = 30.0  # longer admits sparser sequences, but also unrelated markers
MIN_VOLUME_SECONDS = 0.2  # markers closer than this are slices, so no shorter TR is recognised
# Evenly spaced slices of unknown number are averaged in groups this long. Longer groups remove
# more harmonics from the EEG; shorter ones miss differences between slices.
GROUP_SECONDS = 1.0
MAX_LOST = 2  # triggers in a row; more bridges longer dropouts, but can join two runs
MIN_MARKERS = 3  # the fewest that can show an even spacing

Indices = NDArray[np.int64]
Times = NDArray[np.float64]


@dataclass(frozen=True)
class TriggerTrain:
    """Volumes `period` apart from `onset`. Those numbered in `marked` had a marker."""

    onset: float
    period: float
    marked: tuple[int, ...]


def find_trigger_trains(
    triggers: Sequence[int], rate: float, settings: GradientSettings
) -> list[TriggerTrain]:
    """The trains among `triggers`, which are samples at `rate` Hz, in order. Others are ignored."""
    markers = _outside_refractory(triggers, settings.refractory_ms * rate / 1000)
    duration = settings.duration_ms * rate / 1000
    if settings.continuous and duration and len(markers):
        return [TriggerTrain(float(markers[0]), duration, (0,))]
    tolerance = JITTER_SECONDS * rate + 1.5
    trains = []
    while len(markers):
        period, per_volume = _period(markers, rate, tolerance, settings.slices)
        plausible = period <= MAX_PERIOD_SECONDS * rate
        by_volume = _number_markers(markers, period, tolerance, per_volume) if plausible else {}
        if len(by_volume) < MIN_MARKERS:
            markers = markers[1:]
            continue
        # Markers fall on whole samples, so it takes a line through them to time the volumes.
        period, onset = np.polyfit(list(by_volume), list(by_volume.values()), 1).tolist()
        trains.append(TriggerTrain(onset, period, tuple(by_volume)))
        markers = markers[markers >= onset + (max(by_volume) + 1) * period - tolerance]
    return trains


def trigger_faults(markers: Times, tolerance: float) -> tuple[list[float], list[float]]:
    """The times of one run's lost markers, and of its spurious ones. All times are in volumes.

    A valid marker has the same phase in its volume as those in most other volumes, whether the
    scanner marks each slice, each volume or only some volumes.
    """
    if len(markers) < MIN_MARKERS:
        return [], []
    phases = np.sort(markers % 1)
    phases = np.concatenate([phases - 1, phases, phases + 1])
    in_phase = np.searchsorted(phases, markers % 1 + tolerance)
    in_phase -= np.searchsorted(phases, markers % 1 - tolerance)
    regular = in_phase > in_phase.max() / 2
    valid = markers[regular]
    if len(valid) < MIN_MARKERS:
        return [], []
    stride = max(round(np.median(np.diff(valid))), 1)
    # A marker is lost if it was due a stride after another, or before.
    due = np.concatenate([valid + strides * stride for strides in (-1, *range(1, MAX_LOST + 1))])
    due = np.sort(due[(due > valid[0]) & (due < valid[-1])])
    due = due[np.diff(due, prepend=-np.inf) > tolerance]
    following = valid[np.searchsorted(valid, due - tolerance)]
    return due[following > due + tolerance].tolist(), markers[~regular].tolist()


def _outside_refractory(triggers: Sequence[int], refractory: float) -> Indices:
    kept: list[int] = []
    for trigger in triggers:
        if not kept or trigger - kept[-1] >= refractory:
            kept.append(trigger)
    return np.array(kept, np.int64)


def _period(markers: Indices, rate: float, tolerance: float, slices: int) -> tuple[float, int]:
    """The rough volume period of a run that starts at the first marker, and markers per volume."""
    if len(markers) < MIN_MARKERS:
        return math.inf, 1
    spacing = _mode(np.diff(markers[:8]), tolerance)
    if spacing >= MIN_VOLUME_SECONDS * rate:
        return spacing, 1
    ahead = markers[:600]
    if slices == 1:
        # A pause after each volume's last slice shows their number.
        counts = np.diff(np.flatnonzero(np.diff(ahead) > spacing + 1.5))
        modal_count = _mode(counts, 0) if len(counts) > 1 else 0
        recurs = modal_count and np.mean(counts == modal_count) > 0.5
        slices = round(modal_count if recurs else GROUP_SECONDS * rate / spacing)
    if len(ahead) <= slices:
        return math.inf, slices
    return _mode((ahead[slices:] - ahead[:-slices])[: 4 * slices], tolerance), slices


def _mode(values: Indices, tolerance: float) -> float:
    """The mean of the largest cluster of values; of the earliest, if there is a tie."""
    near = np.abs(values[:, None] - values) <= tolerance
    return float(values[near[near.sum(axis=1).argmax()]].mean())


def _number_markers(
    markers: Indices, period: float, tolerance: float, per_volume: int
) -> dict[int, int]:
    """The markers that keep to `period` from the first, by the number of their volume."""
    train = {0: int(markers[0])}
    last = volume = 0
    while (volume := volume + 1) <= last + 1 + MAX_LOST:
        expected = train[last] + (volume - last) * period
        first, stop = np.searchsorted(
            markers, [int(expected - tolerance), int(expected + tolerance) + 1]
        )
        if first < stop:
            if volume > last + 1:
                # Several markers after a gap belong to another run that happens to be in step.
                between = np.searchsorted(
                    markers, [train[last] + 1, int(expected + period - tolerance)]
                )
                if between[1] - between[0] > 1 and per_volume == 1:
                    break
            train[volume] = int(min(markers[first:stop], key=lambda at: abs(at - expected)))
            last = volume
    return train


def trigger_warnings(runs: Sequence[dict[str, Any]]) -> list[str]:
    """`runs` are as the sidecar has them."""
    warnings = []
    for kind in "lost", "spurious":
        if times := [time for run in runs for time in run[f"{kind}_triggers_s"]]:
            warnings.append(
                f"The scanner's triggers have faults: {len(times)} {kind}, starting at "
                f"{min(times):.1f} s. Cleaning followed the artifact itself, but do not count "
                "volumes by these markers; check the trigger cable."
            )
    return warnings
