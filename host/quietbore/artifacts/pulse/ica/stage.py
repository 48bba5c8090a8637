"""The stage that applies the ICA filter, and refits it beside the stream."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from quietbore.artifacts.pulse.baseline import Baseline
from quietbore.artifacts.pulse.canceller import is_undecided
from quietbore.artifacts.pulse.cycles import (
    FEWEST,
    OVERLAP_SECONDS,
    Cycle,
    CycleCutter,
    holds_artifact,
)
from quietbore.artifacts.pulse.history import History
from quietbore.artifacts.pulse.ica.components import independent_components
from quietbore.artifacts.pulse.ica.matrix import FilterMatrix
from quietbore.artifacts.pulse.maps import Training
from quietbore.config.pulse import PulseSettings
from quietbore.core.block import Block, Samples
from quietbore.core.diagnostics import BadSpan, CorrectionStatus, Diagnostics
from quietbore.core.events import BEAT_KINDS, Kind
from quietbore.core.layout import Layout
from quietbore.core.stage import Stage

REVIEW_SECONDS = 0.5  # between looks at whether a fit is due
FIT_SECONDS = 1.0  # of stream that passes, live, before a fit is needed
FADE_SECONDS = 0.5
SOUND_SHARE = 0.85  # of the cycles, for a channel to be used


class IcaFilter(Stage):
    """Removes the heartbeat-locked independent components from the EEG columns.

    Each fit runs on a worker thread, and is faded in from a sample that is fixed when it starts.
    So the output never depends on how long a fit takes: one that is late is waited for. Offline
    the output is held back, and a fit applies from the start of the signal that it was made on.
    """

    def __init__(
        self, layout: Layout, settings: PulseSettings, *, live: bool, saved: FilterMatrix | None
    ) -> None:
        self._rate, self._settings, self._live = layout.rate, settings, live
        self._columns = np.array(layout.eeg)
        self._names = tuple(layout.names[column] for column in layout.eeg)
        self._step, self._fade = (math.ceil(s * self._rate) for s in (REVIEW_SECONDS, FADE_SECONDS))
        # Room for the preparation period, and for some cycles that turn out unusable.
        self._memory = round((1.5 * settings.preparation + 5) * self._rate)
        self._hold = 0 if live else self._memory
        self._baseline = Baseline(self._rate, len(self._names))
        self._history = History(self._rate, len(self._names), self._memory + self._step)
        self._cutter = CycleCutter(self._history)
        self._held: deque[Block] = deque()
        self._position = 0  # the next sample to go out
        self._worker = ThreadPoolExecutor(1, "ica")
        self._coming: deque[tuple[int, Future[FilterMatrix]]] = deque()
        self._filter = self._previous = saved or FilterMatrix.identity(self._names)
        self._faded_at = 0  # the sample from which the filter acts alone
        self._used = self._filter.used  # the channels of the latest filter, even if it is to come
        self._left_out = ~self._used if saved else np.zeros(len(self._names), bool)
        self._fitted_at: int | None = 0 if saved else None
        self._judged, self._found = False, saved is not None
        self._uncorrected_from: int | None = None if saved else 0
        self._bad: list[BadSpan] = []
        self._beats = self._fits = 0

    def process(self, block: Block, *, final: bool = False) -> Block:
        for event in block.events:
            if event.kind in BEAT_KINDS:
                self._history.note(event)
                self._beats += 1 if event.kind is Kind.BEAT else -1
        ready = [replace(block.split(0)[0], start=self._position)]
        rest = replace(block, events=())
        while len(rest):
            piece, rest = rest.split(self._step - rest.start % self._step)
            waves = self._baseline.remove(piece.samples[:, self._columns])
            self._history.append(waves, piece.flags)
            self._held.append(piece)
            ready += self._release(piece.stop - self._hold)
            if piece.stop % self._step == 0:
                self._review(self._settings.preparation)
        if final:
            if not self._live and self._fitted_at is None:
                self._review(0)  # a short recording: what there is must do
            ready += self._release(self._history.stop)
            self._worker.shutdown(wait=False, cancel_futures=True)
        return Block.join(ready)

    def diagnostics(self) -> Diagnostics:
        found = Diagnostics({"beats": self._beats, "artifact_found": self._found})
        if self._found:
            found.decisions["fits"] = self._fits
            found.add(self._filter.diagnostics())
            found.bad += self._bad + self._uncorrected(self._position)
        elif self._judged:
            found.notes.append("Pulse: no heartbeat-locked artifact found; nothing was removed.")
        else:
            found.notes.append(
                f"Pulse: too few usable heartbeats ({self._beats} found) to look for an artifact; "
                "nothing was removed."
            )
        if self._left_out.any():
            found.warnings.append(
                "Pulse: flat, railed or unsteady, and so kept out of the spatial filter: "
                f"{', '.join(np.array(self._names)[self._left_out])}."
            )
        return replace(found, decisions={"pulse": found.decisions})

    def live_status(self) -> dict[str, CorrectionStatus]:
        undecided = is_undecided(self._position / self._rate, judged=self._judged)
        uncorrected = self._uncorrected_from is not None if self._found else undecided
        return {"pulse": CorrectionStatus(uncorrected=uncorrected)}

    def _review(self, preparation: float) -> None:
        """Start a fit if one is due and there are `preparation` seconds of cycles for it."""
        now = self._history.stop
        first = max(now - self._memory, 0)
        cycles = self._cutter.cycles(self._history.beats(first, now - 1), now)
        if len(cycles) < FEWEST:
            return
        if not self._found:
            self._judged, self._found = True, holds_artifact(cycles)
            if not self._found:
                self._uncorrected_from = first
                return
        working = np.logical_or.reduce([cycle.sound for cycle in cycles[-3:]])
        failed = not working[self._used].all()
        if failed and self._live and self._uncorrected_from is None:
            sound = [round(cycle.beat) for cycle in cycles if cycle.sound[self._used].all()]
            self._uncorrected_from = max([self._faded_at, *sound])
        seconds = np.cumsum([len(c.waves) / self._rate - OVERLAP_SECONDS for c in cycles[::-1]])
        if seconds[-1] < preparation or not (failed or self._is_due(now)):
            return
        count = int(np.searchsorted(seconds, self._settings.preparation)) + 1
        latest = cycles[-max(count, FEWEST) :]
        used = working & (np.mean([cycle.sound for cycle in latest], axis=0) >= SOUND_SHARE)
        # False beats must not replace a good filter with one that removes nothing.
        if used.any() and (self._fitted_at is None or holds_artifact(cycles)):
            self._start_fit(latest, used, now)

    def _is_due(self, now: int) -> bool:
        if self._fitted_at is None or (self._uncorrected_from is not None and not self._coming):
            return True
        return now - self._fitted_at >= (self._settings.ica.refit_seconds or math.inf) * self._rate

    def _start_fit(self, cycles: Sequence[Cycle], used: NDArray[np.bool_], now: int) -> None:
        if self._live:
            start = now + round(FIT_SECONDS * self._rate)
        else:
            start = self._position if self._fitted_at is None else round(cycles[0].beat)
        free = self._coming[-1][0] + self._fade if self._coming else self._faded_at
        start = max(start, free, self._position)
        self._coming.append((start, self._worker.submit(self._fit, cycles, used)))
        self._fitted_at, self._used = now, used
        self._left_out |= ~used

    def _fit(self, cycles: Sequence[Cycle], used: NDArray[np.bool_]) -> FilterMatrix:
        count = self._settings.components
        training = Training.of(cycles, np.flatnonzero(used), self._rate)
        components = independent_components(training, count if isinstance(count, int) else None)
        return FilterMatrix.of(self._names, used, components)

    def _release(self, stop: int) -> list[Block]:
        ready = []
        while self._position < stop:
            if self._coming and self._coming[0][0] == self._position:
                self._adopt(self._coming.popleft()[1].result())
            piece = self._held.popleft()
            until = min(stop, self._coming[0][0]) if self._coming else stop
            if until < piece.stop:
                piece, rest = piece.split(until - piece.start)
                self._held.appendleft(rest)
            samples = piece.samples.copy()
            samples[:, self._columns] -= self._artifact(piece.start, piece.stop)
            ready.append(replace(piece, samples=samples))
            self._position = piece.stop
        return ready

    def _adopt(self, fitted: FilterMatrix) -> None:
        self._previous, self._filter = self._filter, fitted
        self._faded_at = self._position + self._fade if self._position else 0
        self._fits += 1
        if fitted.count:
            self._bad += self._uncorrected(self._faded_at)
            self._uncorrected_from = None
        elif self._uncorrected_from is None:
            self._uncorrected_from = self._position

    def _artifact(self, start: int, stop: int) -> Samples:
        waves = np.nan_to_num(self._history.waves(start, stop).astype(float))
        artifact = self._filter.artifact(waves)
        if start < self._faded_at:
            old_share = np.maximum(self._faded_at - np.arange(start, stop), 0) / self._fade
            artifact += old_share[:, None] * (self._previous.artifact(waves) - artifact)
        return artifact

    def _uncorrected(self, stop: int) -> list[BadSpan]:
        first = self._uncorrected_from
        if first is None or first >= stop:
            return []
        return [BadSpan("pulse", first / self._rate, (stop - first) / self._rate)]
