"""Sections of EEG centred on each beat's artifact, as Allen's method and basis sets cut them."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from quietbore.core.diagnostics import BadSpan
from quietbore.core.events import Event, Kind

Indices = NDArray[np.intp]

DELAY_SECONDS = 0.21  # Allen's median, from the QRS complex to the artifact's peak


def standing_beats(events: Iterable[Event]) -> list[float]:
    """The beats among `events` that were not withdrawn, in order."""
    beats: set[float] = set()
    for event in sorted(events, key=lambda event: event.known):
        if event.kind is Kind.BEAT:
            beats.add(event.index)
        elif event.kind is Kind.BEAT_WITHDRAWN:
            beats = {beat for beat in beats if abs(beat - event.index) >= 1}
    return sorted(beats)


def gaps(centres: Indices, half: int, length: int) -> list[tuple[int, int]]:
    """The stretches of `length` samples that no section reaches and that could hide a beat."""
    firsts = [0, *(centres + half + 1).tolist()]
    stops = [*(centres - half).tolist(), length]
    return [(first, stop) for first, stop in zip(firsts, stops, strict=True) if stop - first > half]


def bad_spans(stretches: Iterable[tuple[int, int]], rate: float) -> list[BadSpan]:
    """Ordered stretches of samples as `BAD_pulse`, joined where they touch."""
    joined: list[tuple[int, int]] = []
    for first, stop in stretches:
        if joined and first <= joined[-1][1]:
            joined[-1] = joined[-1][0], max(stop, joined[-1][1])
        elif first < stop:
            joined.append((first, stop))
    return [BadSpan("pulse", first / rate, (stop - first) / rate) for first, stop in joined]
