"""The stage that follows the mean beat along the EEG."""

from __future__ import annotations

from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from quietbore.core.block import Block, Samples
from quietbore.core.events import Event, Kind
from quietbore.core.layout import Layout
from quietbore.core.stage import Stage
from quietbore.heartbeat.scalp.lead import right_minus_left
from quietbore.heartbeat.scalp.pattern import ONSET, WINDOW, Pattern, Stretch, whole_windows
from quietbore.heartbeat.scalp.waves import Waves

LEAD_SECONDS = 0.13  # from the R peak to the onset as it is seen, a little late, after filtering
FIRST_SEARCH_SECONDS = 6
SEARCH_SECONDS, MEAN_SECONDS = 12, 20  # of signal, to find a pattern and to renew it
RENEW_SECONDS = 4
PATIENCE_SECONDS = 20  # a pattern that cannot be renewed for this long is dropped
SIZES = 0.3, 3.0  # of a beat, relative to the mean beat
# The share of the usual likeness that a beat needs, by its share of the usual interval.
EARLINESS, NEEDED = (0.55, 0.85), (0.85, 0.55)
NEEDED_IN_A_GAP = 0.35


@dataclass(frozen=True)
class _Beat:
    row: float
    likeness: float


class ScalpBeatDetector(Stage):
    """Adds BEAT and BEAT_WITHDRAWN events from the EEG, and leaves the samples as they are.

    It sends nothing until it trusts a pattern, and then also the beats it learnt that from. It
    learns on a worker thread, and waits for the result half a second of stream later.
    """

    def __init__(self, layout: Layout) -> None:
        self._columns = list(layout.eeg)
        self._sides = right_minus_left([layout.names[column] for column in layout.eeg])
        self._waves = Waves(layout.rate, len(layout.eeg), MEAN_SECONDS + 1)
        self._second = round(self._waves.rate)
        self._pattern: Pattern | None = None
        self._renewed = 0  # the row at which the pattern was made
        self._next = 1  # the first window that has not been judged
        self._beats: list[_Beat] = []
        self._peaks: deque[_Beat] = deque(maxlen=40)  # beats or not
        self._found: list[Event] = []
        self._worker = ThreadPoolExecutor(1, "scalp")
        self._study: tuple[int, Future[Pattern | None]] | None = None  # from this row on

    def process(self, block: Block, *, final: bool = False) -> Block:
        if not self._columns:
            return block
        period = self._second * self._waves.step
        middle, rest = self._second // 2 * self._waves.step, block
        while len(rest):
            piece, rest = rest.split(
                min(-(rest.start + n) % period or period for n in (0, -middle))
            )
            self._waves.append(piece.samples[:, self._columns], piece.flags)
            self._follow()
            if piece.stop % period == 0:
                self._learn(piece.stop // period)
            elif piece.stop % period == middle:
                self._end_study()
        if final:
            self._end_study()
        found, self._found = self._found, []
        return block.with_events((*block.events, *found))

    def _learn(self, second: int) -> None:
        now = self._waves.stop
        age = (now - self._renewed) // self._second
        if self._pattern:
            if age % RENEW_SECONDS == 0:
                first = max(now - MEAN_SECONDS * self._second, 0)
                self._beats = [beat for beat in self._beats if beat.row >= first]
                self._begin_study(first, np.array([beat.row - first for beat in self._beats]))
        # Searching is the costly part, so it slows down if nothing turns up.
        elif second >= FIRST_SEARCH_SECONDS and (age < MEAN_SECONDS or age % RENEW_SECONDS == 0):
            self._begin_study(max(now - SEARCH_SECONDS * self._second, 0), None)

    def _begin_study(self, first: int, beats: Samples | None) -> None:
        """Find the pattern of these beats, or else search for one, in the rows from `first` on."""
        waves, sound = self._waves.since(first)
        waves, sound = waves.copy(), sound.copy()

        def study() -> Pattern | None:
            stretch = Stretch(waves, sound, self._waves.rate, self._sides)
            if not stretch.promising:
                return None
            return stretch.search() if beats is None else stretch.pattern(beats)

        self._study = first, self._worker.submit(study)

    def _end_study(self) -> None:
        if self._study is None:
            return
        (first, result), self._study = self._study, None
        now, known = self._waves.stop, self._pattern
        if pattern := result.result():
            self._pattern, self._renewed = pattern, now - now % self._second
            if known is None:
                last = self._beats[-1].row + pattern.interval / 2 if self._beats else 0
                self._next = max(first, round(last)) + 1
                self._follow(known=now)
        elif now - self._renewed >= PATIENCE_SECONDS * self._second:
            self._pattern = None

    def _follow(self, known: int = 0) -> None:
        """Judge each peak of likeness among the windows that have both their neighbours."""
        first, pattern = self._next - 1, self._pattern
        if pattern is None or self._waves.stop - first < WINDOW + 2:
            return
        waves, sound = self._waves.since(first)
        likeness, size = pattern.match(waves)
        self._next = first + len(likeness) - 1
        fits = whole_windows(sound) & (size > SIZES[0]) & (size < SIZES[1])
        before, at, after = likeness[:-2], likeness[1:-1], likeness[2:]
        for peak in np.flatnonzero(fits[1:-1] & (at > before) & (at >= after)).tolist():
            rise, fall = at[peak] - before[peak], at[peak] - after[peak]
            row = first + peak + 1 + (rise - fall) / (rise + fall) / 2
            beat = _Beat(round(float(row), 3), float(at[peak]))
            self._judge(beat, pattern, max(known, first + peak + WINDOW + 2))

    def _judge(self, beat: _Beat, pattern: Pattern, known: int) -> None:
        def margin(beat: _Beat, earlier: list[_Beat]) -> float:
            elapsed = (beat.row - earlier[-1].row) / pattern.interval if earlier else 1
            return beat.likeness / pattern.likeness - float(np.interp(elapsed, EARLINESS, NEEDED))

        self._peaks.append(beat)
        if self._beats and beat.row - self._beats[-1].row < pattern.interval / 2:
            *earlier, rival = self._beats
            if margin(beat, earlier) <= max(margin(rival, earlier), 0):
                return
            self._send(Kind.BEAT_WITHDRAWN, self._beats.pop(), known)
        elif margin(beat, self._beats) <= 0:
            return
        for found in (*self._search_back(beat, pattern), beat):
            self._beats.append(found)
            self._send(Kind.BEAT, found, known)

    def _search_back(self, beat: _Beat, pattern: Pattern) -> list[_Beat]:
        """The weak beat before this one, if there is a gap for one and a peak in it."""
        gap = beat.row - self._beats[-1].row if self._beats else 0
        if not 1.6 < gap / pattern.interval < 2.5:
            return []
        middle, reach = beat.row - gap / 2, gap / 2 - 0.55 * pattern.interval
        peaks = [peak for peak in self._peaks if abs(peak.row - middle) < reach]
        peaks = [peak for peak in peaks if peak.likeness > NEEDED_IN_A_GAP * pattern.likeness]
        return sorted(peaks, key=lambda peak: peak.likeness - abs(peak.row - middle) / gap)[-1:]

    def _send(self, kind: Kind, beat: _Beat, known: int) -> None:
        step = self._waves.step
        index = (beat.row + ONSET - LEAD_SECONDS * self._waves.rate) * step
        self._found.append(Event(kind, index, known * step - 1, round(255 * beat.likeness)))
