"""Correlate Peaks: aligning sweeps by their waveform, and sorting them (2.6.1.6 and 3.1)."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass, field

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from quietbore.config.maglink import MagLinkSettings
from quietbore.core.block import Samples


@dataclass(frozen=True)
class Match:
    """A sweep's shift in samples, and its class or, if not `accepted`, the class nearest to it.

    A rejected sweep is not shifted. With `starts_class`, the class starts afresh from this sweep.
    """

    shift: int = 0
    group: int = 0
    accepted: bool = True
    starts_class: bool = False
    correlation: float | None = field(default=None, compare=False)


class PeakCorrelator:
    """Compares each sweep with the rolling average of each class in turn.

    The manual finds classes by running the transform again on the sweeps that the last run
    rejected. Each run looks only backwards, so they can all be made in one pass.
    """

    def __init__(self, settings: MagLinkSettings) -> None:
        self._settings = settings
        self._classes: list[deque[Samples]] = []
        self._rejections = 0  # in a row

    def match(self, trace: Samples) -> Match:
        """Place a sweep, given its correlation interval with the shift limit added at each end."""
        settings, limit = self._settings, self._settings.shift_limit
        if not np.isfinite(trace).all() or not np.ptp(trace):
            return Match(accepted=False)
        windows = sliding_window_view(trace, len(trace) - 2 * limit)
        shapes = _normalised(windows)
        misses = []
        for group, members in enumerate(self._classes):
            correlations = shapes @ _normalised(np.mean(members, axis=0))
            best = int(correlations.argmax())
            correlation = float(correlations[best])
            if max(100 * correlation, 0) >= settings.correlation_percent:
                members.append(windows[best])
                self._rejections = 0
                return Match(best - limit, group, correlation=correlation)
            misses.append(
                (correlation, Match(group=group, accepted=False, correlation=correlation))
            )
        if len(self._classes) < settings.classes:
            self._classes.append(deque())
            return self._start_class(len(self._classes) - 1, windows[limit])
        self._rejections += 1
        if self._rejections <= settings.averages:
            return max(misses, key=lambda miss: miss[0])[1]
        # The manual's operator restarts an average that began with a false sweep.
        sizes = [len(members) for members in self._classes]
        return self._start_class(int(np.argmin(sizes)), windows[limit])

    def _start_class(self, group: int, window: Samples) -> Match:
        self._classes[group] = deque([window], self._settings.averages)
        self._rejections = 0
        return Match(group=group, starts_class=True)


def _normalised(traces: Samples) -> Samples:
    centred = traces - traces.mean(axis=-1, keepdims=True)
    return centred / np.maximum(np.linalg.norm(centred, axis=-1, keepdims=True), 1e-12)
