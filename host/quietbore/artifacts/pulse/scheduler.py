"""The stage that updates and applies the corrections, live and offline."""

from __future__ import annotations

import heapq
import math
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from quietbore.artifacts.pulse.baseline import Baseline
from quietbore.artifacts.pulse.correction import Correction, UpdateContext
from quietbore.artifacts.pulse.cycles import (
    START_CYCLES,
    CycleCutter,
    enough_to_start,
    has_artifact,
)
from quietbore.artifacts.pulse.history import History
from quietbore.artifacts.pulse.movement import MovementDetector
from quietbore.core.block import Block, Samples
from quietbore.core.columns import as_slice
from quietbore.core.diagnostics import BadSpan, CorrectionStatus, Diagnostics
from quietbore.core.events import BEAT_KINDS, Event, Kind
from quietbore.core.flags import FLAG_DTYPE, UNUSABLE, SampleFlag
from quietbore.core.layout import Layout, Role
from quietbore.core.ring import RingBuffer
from quietbore.core.stage import Stage

# The longest gap in the correction that is not marked. Less would mark every slow beat.
MAX_GAP_SECONDS = 0.4
MAX_UNFILTERED_GAP_SECONDS = 0.05  # the same, where the artifact's peak would pass whole
PEAK_SECONDS = 0.2  # from the R peak; a beat that is known later has let its artifact through
SETTLING_SECONDS = 0.5  # at the start, the baseline follows the artifact too, and hides it
SEARCH_SECONDS = 15  # an artifact would have given beats by then, from the scalp if need be

_MOVEMENT = FLAG_DTYPE(SampleFlag.MOVEMENT)
_GRADIENT_REMOVED = FLAG_DTYPE(SampleFlag.GRADIENT_REMOVED)
_UNUSABLE = FLAG_DTYPE(UNUSABLE)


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
        self._selection = as_slice(layout.eeg)
        self._corrections = corrections
        self._memory = round(memory * layout.rate)
        self._delay = round(delay * layout.rate)
        self._piece = math.ceil(layout.rate)  # long blocks are taken a second at a time
        self._baseline = Baseline(layout.rate, len(layout.eeg))
        self._history = History(layout.rate, len(layout.eeg), self._memory + self._piece)
        self._cutter = CycleCutter(self._history)
        self._movement = MovementDetector(layout.rate, len(layout.eeg))
        self._held: deque[Block] = deque()
        self._position = 0  # the next sample to be corrected
        self._unfinished: list[Block] = []  # corrected, but for the last correction's lag
        self._last_input = RingBuffer(corrections[-1].lag + self._piece, len(layout.eeg))
        self._released = 0  # the next sample to go out
        self._updates = [0]  # a heap of the positions at which the corrections are updated
        self._ended = False
        self._beat_count = 0
        self._scanned = False
        self._unusable = 0  # samples
        self._artifact_found = corrections[0].valid_until > 0
        self._has_loops = bool(layout.columns(Role.LOOP))
        self._absent_until: float | None = None  # set once there were enough cycles to judge
        self._covered_until = corrections[0].valid_until  # corrected, or else among the gaps
        self._gaps: list[BadSpan] = []
        self._last_gap_stop = 0

    def process(self, block: Block, *, final: bool = False) -> Block:
        for event in block.events:
            if event.kind in BEAT_KINDS:
                self._add_event(event)
        if not self._artifact_found:
            self._scanned |= bool(np.any(block.flags & _GRADIENT_REMOVED))
            self._unusable += int(np.count_nonzero(block.flags & _UNUSABLE))
        ready = []
        for piece in _pieces(block, self._piece):
            eeg = self._baseline.remove(piece.samples.take(self._columns, axis=1))
            self._history.append(eeg, piece.flags)
            self._held.append(piece)
            ready += self._release(self._history.stop - self._delay)
        if final:
            self._ended = True
            ready += self._release(self._history.stop)
            ready += self._flush()
        if block.events or not ready:
            ready.insert(0, Block(self._released, block.samples[:0], block.flags[:0], block.events))
        output = Block.join(ready)
        self._released = output.stop
        return output

    def diagnostics(self) -> Diagnostics:
        found = Diagnostics({"beats": self._beat_count, "artifact_found": self._artifact_found})
        if self._artifact_found:
            for correction in self._corrections:
                found.add(correction.diagnostics())
            found.bad += self._gaps + self._gap_until(self._position, MAX_GAP_SECONDS)
            found.bad += self._movement.spans(self._position)
        elif self._has_loops:  # they need no beats, and warn for themselves if they fail
            found.notes.append("Pulse: too few usable heartbeats to add to what the loops do.")
        elif self._absent_until is None:
            found.warnings.append(f"No pulse artifact was removed: {self._unjudged_warning()}")
        elif self._scanned:
            found.warnings.append(
                "No pulse artifact was removed: none keeps time with the heartbeats, though there "
                "was a scan. If the EEG shows one, check the beats with `quietbore beats`."
            )
        else:  # as outside the magnet
            found.notes.append("Pulse: no heartbeat-locked artifact found; nothing was removed.")
        return replace(found, decisions={"pulse": found.decisions})

    def _unjudged_warning(self) -> str:
        """Why there were never enough cycles to look for an artifact in."""
        seconds = self._position / self._rate
        if 2 * self._unusable > self._position:
            return "most of the EEG is marked BAD_gradient or BAD_missing. See to that first."
        if self._beat_count >= 2 * START_CYCLES:
            return (
                f"the {self._beat_count} heartbeats are too far apart, or fall where the EEG is "
                "flat or marked bad. Check them with `quietbore beats`, and the electrodes."
            )
        if seconds < SEARCH_SECONDS:
            return (
                f"{seconds:.1f} s is too short to learn it from. Clean a recording of "
                f"{SEARCH_SECONDS} s or more."
            )
        return (
            f"too few heartbeats were found ({self._beat_count}). If this was in the magnet, name "
            "a working ECG with channels.ecg, or give the beats with --beats."
        )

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
        waited = (now - min(beats, default=now)) / self._rate
        if not self._artifact_found and enough_to_start(cycles, waited):
            # What loops leave is too weak for the test, and they are worn only in a scanner.
            self._artifact_found = self._has_loops or has_artifact(cycles)
            if not self._artifact_found:
                self._absent_until = first
        if not self._artifact_found:
            return
        beat = max((beat for beat in beats if beat <= self._position), default=None)
        late = beat is not None and self._position - beat > PEAK_SECONDS * self._rate
        peak_passed = late and not self._has_spatial_filter()
        self._movement.update(self._position, cycles)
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
        stop = max(self._position, correction.valid_from, round(SETTLING_SECONDS * self._rate))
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
        return [BadSpan("pulse", float(onset / self._rate), float(seconds))]

    def _corrected(self, block: Block) -> Block:
        eeg = self._history.samples(block.start, block.stop).astype(float)
        out_of_range = np.isnan(eeg)
        eeg[out_of_range] = 0
        flags = block.flags | self._movement.moving(block.start, eeg) * _MOVEMENT
        samples = block.samples.copy()
        *earlier, last = self._corrections
        for correction in earlier:
            artifact = correction.estimate(block.start, eeg)
            samples[:, self._selection] -= artifact
            eeg = eeg - artifact
            eeg[out_of_range] = 0
        if not last.lag:
            samples[:, self._selection] -= last.estimate(block.start, eeg)
            return Block(block.start, samples, flags, (), block.raw)
        self._last_input.append(eeg)
        self._unfinished.append(Block(block.start, samples, flags, (), block.raw))
        return self._finished(block.start - last.lag, last.estimate(block.start, eeg))

    def _finished(self, start: int, artifact: Samples) -> Block:
        """The samples that the last correction's `artifact`, from sample `start` on, completes."""
        unfinished = Block.join(self._unfinished)
        ready, rest = unfinished.split(start + len(artifact) - unfinished.start)
        self._unfinished = [rest]
        ready.samples[:, self._selection] -= artifact[len(artifact) - len(ready) :]
        return ready

    def _flush(self) -> list[Block]:
        """What the last correction's lag still holds back, with its input mirrored at the end."""
        last, stop = self._corrections[-1], self._last_input.stop
        mirrored = self._last_input.read(stop - last.lag, stop)[::-1]
        ready = []
        for first in range(0, last.lag if self._unfinished else 0, self._piece):
            start = self._position + first
            artifact = last.estimate(start, mirrored[first : first + self._piece])
            ready.append(self._finished(start - last.lag, artifact))
        return ready


def _pieces(block: Block, size: int) -> Iterator[Block]:
    """The block without its events, at most `size` samples at a time."""
    block = block.with_events(()) if block.events else block
    while len(block) > size:
        piece, block = block.split(size)
        yield piece
    if len(block):
        yield block
