"""The stage that keeps time for the corrections, live and offline."""

from __future__ import annotations

import heapq
import math
from collections import deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from quietbore.artifacts.pulse.baseline import Baseline
from quietbore.artifacts.pulse.correction import Correction, Moment
from quietbore.artifacts.pulse.cycles import FEWEST, CycleCutter, holds_artifact
from quietbore.artifacts.pulse.history import History
from quietbore.core.block import Block
from quietbore.core.diagnostics import BadSpan, CorrectionStatus, Diagnostics
from quietbore.core.events import BEAT_KINDS, Event, Kind
from quietbore.core.layout import Layout
from quietbore.core.stage import Stage

LAPSE_SECONDS = 0.4  # a beat this overdue has probably been missed
UNFILTERED_SECONDS = 0.05
PEAK_SECONDS = 0.2  # from the R peak; a beat that is known later has let its artifact through
PATIENCE_SECONDS = 15  # an artifact would have given beats by then, from the scalp if need be


def is_undecided(seconds: float, *, judged: bool) -> bool:
    """Whether, with none found after this long, there may yet be an artifact."""
    return not judged and seconds < PATIENCE_SECONDS


class PulseCanceller(Stage):
    """Applies corrections in series to the EEG columns, once a heartbeat-locked artifact is seen.

    Corrections learn from the last `memory` seconds to have arrived. The output is held back by
    `hold` seconds, so that much of their memory lies ahead of the sample being corrected. With
    none, the stage is strictly causal.
    """

    def __init__(
        self, layout: Layout, corrections: Sequence[Correction], *, memory: float, hold: float
    ) -> None:
        self._rate = layout.rate
        self._columns = np.array(layout.eeg)
        self._corrections = corrections
        self._memory = round(memory * layout.rate)
        self._hold = round(hold * layout.rate)
        self._piece = math.ceil(layout.rate)  # long blocks are taken a second at a time
        self._baseline = Baseline(layout.rate, len(layout.eeg))
        self._history = History(layout.rate, len(layout.eeg), self._memory + self._piece)
        self._cutter = CycleCutter(self._history)
        self._held: deque[Block] = deque()
        self._position = 0  # the next sample to go out
        self._moments = [0]  # a heap of the positions at which the corrections learn
        self._ended = False
        self._beats = 0
        self._absent_until: float | None = None  # set once there were enough cycles to judge
        self._found = False
        self._covered = 0.0  # the sample up to which the artifact is corrected, or in a lapse
        self._lapses: list[BadSpan] = []

    def process(self, block: Block, *, final: bool = False) -> Block:
        for event in block.events:
            if event.kind in BEAT_KINDS:
                self._note(event)
        ready = [Block(self._position, block.samples[:0], block.flags[:0], block.events)]
        rest = block.with_events(())
        while len(rest):
            piece, rest = rest.split(self._piece)
            waves = self._baseline.remove(piece.samples.take(self._columns, axis=1))
            self._history.append(waves, piece.flags)
            self._held.append(piece)
            ready += self._release(self._history.stop - self._hold)
        if final:
            self._ended = True
            ready += self._release(self._history.stop)
        return Block.join(ready)

    def diagnostics(self) -> Diagnostics:
        found = Diagnostics({"beats": self._beats, "artifact_found": self._found})
        if self._found:
            for correction in self._corrections:
                found.add(correction.diagnostics())
            found.bad += self._lapses + self._lapse()
        elif self._absent_until is not None:
            found.notes.append("Pulse: no heartbeat-locked artifact found; nothing was removed.")
        else:
            found.notes.append(
                f"Pulse: too few usable heartbeats ({self._beats} found) to look for an artifact; "
                "nothing was removed."
            )
        return replace(found, decisions={"pulse": found.decisions})

    def live_status(self) -> dict[str, CorrectionStatus]:
        if not self._found:
            judged = self._absent_until is not None
            return {
                "pulse": CorrectionStatus(
                    uncorrected=is_undecided(self._position / self._rate, judged=judged)
                )
            }
        live_status = self._corrections[0].live_status()
        # With no spatial filter to take over, the next beat's artifact is about to pass whole.
        grace = LAPSE_SECONDS if self._is_filtered() else UNFILTERED_SECONDS
        live_status.uncorrected = self._position - self._covered > grace * self._rate
        return {"pulse": live_status}

    def _is_filtered(self) -> bool:
        return self._corrections[-1].until == math.inf

    def _note(self, event: Event) -> None:
        self._history.note(event)
        self._beats += 1 if event.kind is Kind.BEAT else -1
        heapq.heappush(self._moments, math.ceil(max(event.index, event.known - self._hold)))

    def _release(self, stop: int) -> list[Block]:
        ready = []
        while self._position < stop:
            if self._moments and self._moments[0] <= self._position:
                while self._moments and self._moments[0] <= self._position:
                    heapq.heappop(self._moments)
                self._learn()
            piece = self._held.popleft()
            count = min([stop, *self._moments[:1]]) - self._position
            if count < len(piece):
                piece, rest = piece.split(count)
                self._held.appendleft(rest)
            ready.append(self._corrected(piece) if self._found else piece)
            self._position = piece.stop
        return ready

    def _learn(self) -> None:
        now = self._position + self._hold
        first = max(0, min(now, self._history.stop) - self._memory)
        beats = self._history.beats(first, now)
        cycles = self._cutter.cycles(beats, now)
        if not self._found and len(cycles) >= FEWEST:
            self._found = holds_artifact(cycles)
            if not self._found:
                self._absent_until = first
        if not self._found:
            return
        moment = Moment(self._position, _current_beat(beats, self._position), cycles, self._ended)
        late = moment.beat is not None and self._position - moment.beat > PEAK_SECONDS * self._rate
        grace = UNFILTERED_SECONDS if late and not self._is_filtered() else LAPSE_SECONDS
        for correction in self._corrections:
            correction.learn(moment)
        until = self._corrections[0].until
        if until > self._position:
            self._lapses += self._lapse(grace)
            self._covered = until
        else:
            self._covered = min(self._covered, self._position)

    def _corrected(self, block: Block) -> Block:
        waves = self._history.waves(block.start, block.stop).astype(float)
        wild = np.isnan(waves)
        artifact = np.zeros(waves.shape)
        for correction in self._corrections:
            left = waves - artifact
            left[wild] = 0
            artifact += correction.estimate(block.start, left)
        samples = block.samples.copy()
        samples[:, self._columns] -= artifact
        return Block(block.start, samples, block.flags, (), block.raw)

    def _lapse(self, grace: float = LAPSE_SECONDS) -> list[BadSpan]:
        """The stretch up to now that the first correction did not reach, unless it is slight."""
        onset = max(self._covered, self._absent_until or 0)
        seconds = (self._position - onset) / self._rate
        if seconds <= (grace if self._covered else 0):
            return []
        return [BadSpan("pulse", onset / self._rate, seconds)]


def _current_beat(beats: Sequence[float], position: int) -> float | None:
    """The last beat by `position`. A recording starts in a cycle whose beat it did not catch."""
    if position == 0 and len(beats) > 1 and beats[0] > 0:
        interval = float(np.median(np.diff(beats)))
        return min(beats[0] - interval, 0) if beats[0] < 1.25 * interval else None
    return max((beat for beat in beats if beat <= position), default=None)
