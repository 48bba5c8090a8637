"""The stage that updates and applies the corrections, live and offline."""

from __future__ import annotations

import heapq
import math
from collections import deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from quietbore.artifacts.pulse.baseline import Baseline
from quietbore.artifacts.pulse.correction import Correction, UpdateContext
from quietbore.artifacts.pulse.cycles import MIN_CYCLES, CycleCutter, has_artifact
from quietbore.artifacts.pulse.history import History
from quietbore.core.block import Block
from quietbore.core.diagnostics import BadSpan, CorrectionStatus, Diagnostics
from quietbore.core.events import BEAT_KINDS, Event, Kind
from quietbore.core.layout import Layout
from quietbore.core.stage import Stage

# The longest gap in the correction that is not marked. Less would mark every slow beat.
MAX_GAP_SECONDS = 0.4
MAX_UNFILTERED_GAP_SECONDS = 0.05  # the same, where the artifact's peak would pass whole
PEAK_SECONDS = 0.2  # from the R peak; a beat that is known later has let its artifact through
SEARCH_SECONDS = 15  # an artifact would have given beats by then, from the scalp if need be


class CorrectionScheduler(Stage):
    """Applies corrections in series to the EEG columns, once a heartbeat-locked artifact is seen.

    It keeps the history, updates the corrections at each beat, and marks the gaps that they leave.

    Parameters
    ----------
    layout
        The rate and channels of the blocks.
    corrections
        In the order in which they are subtracted.
    memory
        Seconds of the latest input that the corrections learn from.
    delay
        Seconds by which the output is held back, so that this much of the memory lies ahead of
        the sample being corrected. With 0 the stage is causal.
    """

    def __init__(
        self, layout: Layout, corrections: Sequence[Correction], *, memory: float, delay: float
    ) -> None:
        self._rate = layout.rate
        self._columns = np.array(layout.eeg)
        self._corrections = corrections
        self._memory = round(memory * layout.rate)
        self._delay = round(delay * layout.rate)
        self._piece = math.ceil(layout.rate)  # long blocks are taken a second at a time
        self._baseline = Baseline(layout.rate, len(layout.eeg))
        self._history = History(layout.rate, len(layout.eeg), self._memory + self._piece)
        self._cutter = CycleCutter(self._history)
        self._held: deque[Block] = deque()
        self._position = 0  # the next sample to go out
        self._updates = [0]  # a heap of the positions at which the corrections are updated
        self._ended = False
        self._beat_count = 0
        self._artifact_found = corrections[0].valid_until > 0
        self._absent_until: float | None = None  # set once there were enough cycles to judge
        self._covered_until = corrections[0].valid_until  # corrected, or else among the gaps
        self._gaps: list[BadSpan] = []
        self._last_gap_stop = 0

    def process(self, block: Block, *, final: bool = False) -> Block:
        for event in block.events:
            if event.kind in BEAT_KINDS:
                self._add_event(event)
        ready = [Block(self._position, block.samples[:0], block.flags[:0], block.events)]
        rest = block.with_events(())
        while len(rest):
            piece, rest = rest.split(self._piece)
            eeg = self._baseline.remove(piece.samples.take(self._columns, axis=1))
            self._history.append(eeg, piece.flags)
            self._held.append(piece)
            ready += self._release(self._history.stop - self._delay)
        if final:
            self._ended = True
            ready += self._release(self._history.stop)
        return Block.join(ready)

    def diagnostics(self) -> Diagnostics:
        found = Diagnostics({"beats": self._beat_count, "artifact_found": self._artifact_found})
        if self._artifact_found:
            for correction in self._corrections:
                found.add(correction.diagnostics())
            found.bad += self._gaps + self._gap_until(self._position, MAX_GAP_SECONDS)
        elif self._absent_until is not None:
            found.notes.append("Pulse: no heartbeat-locked artifact found; nothing was removed.")
        else:
            found.notes.append(
                f"Pulse: too few usable heartbeats ({self._beat_count} found) to look for an "
                "artifact; nothing was removed."
            )
        return replace(found, decisions={"pulse": found.decisions})

    def live_status(self) -> dict[str, CorrectionStatus]:
        if not self._artifact_found:
            searching = self._absent_until is None and self._position / self._rate < SEARCH_SECONDS
            return {"pulse": CorrectionStatus(uncorrected=searching)}
        status = self._corrections[0].live_status()
        # With no spatial filter to take over, the next beat's artifact is about to pass whole.
        max_gap = MAX_GAP_SECONDS if self._has_spatial_filter() else MAX_UNFILTERED_GAP_SECONDS
        overdue = self._position - self._covered_until > max_gap * self._rate
        status.uncorrected = overdue or self._position < self._last_gap_stop
        return {"pulse": status}

    def _has_spatial_filter(self) -> bool:
        """Whether the last correction goes on working when no beat comes."""
        return self._corrections[-1].valid_until == math.inf

    def _add_event(self, event: Event) -> None:
        self._history.add_event(event)
        self._beat_count += 1 if event.kind is Kind.BEAT else -1
        heapq.heappush(self._updates, math.ceil(max(event.index, event.known - self._delay)))

    def _release(self, stop: int) -> list[Block]:
        """Correct the held samples before `stop`, pausing wherever an update is due."""
        ready = []
        while self._position < stop:
            if self._updates and self._updates[0] <= self._position:
                while self._updates and self._updates[0] <= self._position:
                    heapq.heappop(self._updates)
                self._update()
            piece = self._held.popleft()
            count = min([stop, *self._updates[:1]]) - self._position
            if count < len(piece):
                piece, rest = piece.split(count)
                self._held.appendleft(rest)
            ready.append(self._corrected(piece) if self._artifact_found else piece)
            self._position = piece.stop
        return ready

    def _update(self) -> None:
        # More may have arrived than `now`. Using it would make the output depend on block sizes.
        now = self._position + self._delay
        first = max(0, min(now, self._history.stop) - self._memory)
        beats = self._history.beats(first, now)
        cycles = self._cutter.cycles(beats, now)
        if not self._artifact_found and len(cycles) >= MIN_CYCLES:
            self._artifact_found = has_artifact(cycles)
            if not self._artifact_found:
                self._absent_until = first
        if not self._artifact_found:
            return
        beat = _current_beat(beats, self._position)
        late = beat is not None and self._position - beat > PEAK_SECONDS * self._rate
        peak_passed = late and not self._has_spatial_filter()
        for correction in self._corrections:
            correction.update(UpdateContext(self._position, beat, cycles, self._ended))
        self._track_gaps(MAX_UNFILTERED_GAP_SECONDS if peak_passed else MAX_GAP_SECONDS)

    def _track_gaps(self, max_gap: float) -> None:
        """Open or close a gap, by what the first correction covers after its update."""
        correction = self._corrections[0]
        self._covered_until = min(self._covered_until, correction.faulty_from)
        if correction.valid_until <= self._position:
            self._covered_until = min(self._covered_until, self._position)
            return
        stop = max(self._position, correction.valid_from)
        if gap := self._gap_until(stop, max_gap):
            self._gaps += gap
            self._last_gap_stop = stop
        self._covered_until = correction.valid_until

    def _gap_until(self, stop: int, max_gap: float) -> list[BadSpan]:
        """The open gap, ended at `stop`, if it starts the recording or passes `max_gap` seconds."""
        onset = max(self._covered_until, self._absent_until or 0)
        seconds = (stop - onset) / self._rate
        if seconds <= (max_gap if self._covered_until else 0):
            return []
        return [BadSpan("pulse", onset / self._rate, seconds)]

    def _corrected(self, block: Block) -> Block:
        eeg = self._history.samples(block.start, block.stop).astype(float)
        out_of_range = np.isnan(eeg)
        artifact = np.zeros(eeg.shape)
        for correction in self._corrections:
            residual = eeg - artifact
            residual[out_of_range] = 0
            artifact += correction.estimate(block.start, residual)
        samples = block.samples.copy()
        samples[:, self._columns] -= artifact
        return Block(block.start, samples, block.flags, (), block.raw)


def _current_beat(beats: Sequence[float], position: int) -> float | None:
    """The last beat by `position`. At sample 0, the one before the recording is extrapolated."""
    if position == 0 and len(beats) > 1 and beats[0] > 0:
        interval = float(np.median(np.diff(beats)))
        return min(beats[0] - interval, 0) if beats[0] < 1.25 * interval else None
    return max((beat for beat in beats if beat <= position), default=None)
