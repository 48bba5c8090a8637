"""Where sweeps start: at QRS complexes, voltage peaks, pulse peaks or event codes (2.6.1.1)."""

from __future__ import annotations

import itertools
from collections.abc import Callable

import numpy as np

from quietbore.config.maglink import MagLinkSettings
from quietbore.core.block import Block, Samples
from quietbore.core.events import BEAT_KINDS, CODED, Event, Kind
from quietbore.core.layout import Layout
from quietbore.dsp import signal
from quietbore.util.errors import QuietboreError


def trigger_source(layout: Layout, settings: MagLinkSettings) -> Callable[[Block], list[Event]]:
    """A function that gives the triggers, and withdrawals of them, that come with each block."""
    if settings.trigger in CODED:
        wanted = CODED[settings.trigger], settings.code
        return lambda block: [e for e in block.events if (e.kind, e.value) == wanted]
    if settings.trigger != "voltage":
        qrs = settings.trigger == "qrs"
        kinds = BEAT_KINDS if qrs else (Kind.PULSE_PEAK,)
        return lambda block: [event for event in block.events if event.kind in kinds]
    column = trigger_column(layout, settings)
    if column is None:
        raise QuietboreError("a voltage trigger needs an ECG, or pulse.maglink.trigger_channel")
    return DoubleCrossing(
        column,
        settings.threshold_microvolts,
        positive=settings.direction == "positive",
        refractory=settings.refractory_ms * layout.rate / 1000,
        sections=_trigger_filter(layout.rate, settings),
    )


def trigger_column(layout: Layout, settings: MagLinkSettings) -> int | None:
    column = settings.column("trigger_channel", layout)
    return layout.ecg if column is None else column


class DoubleCrossing:
    """Finds the greatest, or least, voltage between two crossings of a threshold (2.6.1.2).

    The filter `sections`, if any, serve the search alone.
    """

    def __init__(
        self,
        column: int,
        threshold: float,
        *,
        positive: bool,
        refractory: float,
        sections: Samples | None,
    ) -> None:
        self._column, self._threshold, self._refractory = column, threshold, refractory
        self._sign = 1 if positive else -1
        self._sections = sections
        self._state: Samples | None = None
        self._peak: tuple[float, int] | None = None  # height and sample, since the first crossing
        self._armed = False  # a stream that starts beyond the threshold has not crossed it
        self._free_from = 0.0

    def __call__(self, block: Block) -> list[Event]:
        if not len(block):
            return []
        trace = np.nan_to_num(block.samples[:, self._column], posinf=0, neginf=0)
        excess = self._sign * (self._filtered(trace) - self._threshold)
        crossings = np.flatnonzero(np.diff(excess > 0)) + 1
        found = []
        for first, stop in itertools.pairwise([0, *crossings.tolist(), len(block)]):
            if excess[first] <= 0:
                if self._peak and (index := self._peak[1]) >= self._free_from:
                    found.append(Event(Kind.BEAT, index, block.start + first))
                    self._free_from = index + self._refractory
                self._peak, self._armed = None, True
            elif self._armed:
                top = first + int(excess[first:stop].argmax())
                if self._peak is None or excess[top] > self._peak[0]:
                    self._peak = excess[top], block.start + top
        return found

    def _filtered(self, trace: Samples) -> Samples:
        if self._sections is None:
            return trace
        if self._state is None:
            self._state = signal.sosfilt_zi(self._sections) * trace[0]
        trace, self._state = signal.sosfilt(self._sections, trace, zi=self._state)
        return trace


def _trigger_filter(rate: float, settings: MagLinkSettings) -> Samples | None:
    if settings.filter == "none":
        return None
    if settings.filter_hz[-1] >= rate / 2:
        raise QuietboreError(
            f"pulse.maglink.filter_hz must be below half the output rate of {rate:g} Hz"
        )
    order, edges = settings.filter_db_per_octave // 6, np.squeeze(settings.filter_hz)
    return signal.butter(order, edges, settings.filter, fs=rate, output="sos")
