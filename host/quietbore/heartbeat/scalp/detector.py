"""The stage that matches the mean beat against the EEG."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass

import numpy as np

from quietbore.core.background import BackgroundFit
from quietbore.core.block import Block, Samples
from quietbore.core.events import Event, Kind
from quietbore.core.layout import Layout
from quietbore.core.stage import Stage
from quietbore.heartbeat.scalp.buffer import FilteredEeg
from quietbore.heartbeat.scalp.lead import right_minus_left
from quietbore.heartbeat.scalp.pattern import ONSET, WINDOW, Pattern, PatternFitter, valid_windows

ONSET_DELAY_SECONDS = 0.13  # from the R peak to the artifact's onset, with the filter's delay
FIRST_SEARCH_SECONDS = 6  # sooner gives beats earlier, from fewer of them
# The signal used to find a pattern and to refit it: longer is less noisy, and slower to adapt.
SEARCH_SECONDS, REFIT_SECONDS = 12, 20
REFIT_EVERY_SECONDS = 4  # more often follows a change of posture sooner, and costs more time
EXPIRY_SECONDS = 20  # without a good refit: longer outlasts movement, and keeps a stale pattern
SIZE_RANGE = 0.3, 3.0  # relative to the mean beat: wider keeps odd beats, and admits movement
# A peak needs this share of the pattern's correlation at this share of the usual interval, linear
# in between. Asking more of early peaks rejects ringing, and loses some premature beats.
ELAPSED_SHARES, REQUIRED_SHARES = (0.55, 0.85), (0.85, 0.55)
SEARCH_BACK_SHARE = 0.35  # the same where a beat is missing: lower fills more gaps, some falsely


@dataclass(frozen=True)
class _Peak:
    row: float
    correlation: float


class ScalpBeatDetector(Stage):
    """Adds BEAT and BEAT_WITHDRAWN events, at estimated R peaks. Samples pass unchanged.

    It reads `layout.eeg`, in microvolts, with the gradient artifact removed or flagged. It reports
    nothing until it has a pattern, and then also the beats that the pattern came from. Patterns are
    fitted on a thread, and adopted half a second of stream later.
    """

    def __init__(self, layout: Layout) -> None:
        self._columns = np.array(layout.eeg, np.intp)
        self._right_minus_left = right_minus_left([layout.names[column] for column in layout.eeg])
        self._eeg = FilteredEeg(layout.rate, len(layout.eeg), REFIT_SECONDS + 1)
        self._rows_per_second = round(self._eeg.rate)
        self._pattern: Pattern | None = None
        self._fitted_at = 0  # the row at which the pattern was made
        self._next_window = 1  # the first window that has not been matched
        self._beats: list[_Peak] = []
        self._peaks: deque[_Peak] = deque(maxlen=40)  # of correlation, whether beats or not
        self._events: list[Event] = []
        self._fit = BackgroundFit[tuple[int, Pattern | None]]("scalp")
        self._fit_delay = self._rows_per_second // 2 * self._eeg.step  # in samples

    def process(self, block: Block, *, final: bool = False) -> Block:
        if not len(self._columns):
            return block
        period = self._rows_per_second * self._eeg.step
        rest = block
        while len(rest):
            # Cut at each whole second, where a fit may start, and where that fit is due.
            to_cuts = ((cut - rest.start) % period or period for cut in (0, self._fit_delay))
            piece, rest = rest.split(min(to_cuts))
            self._eeg.append(piece.samples.take(self._columns, axis=1), piece.flags)
            self._detect()
            if piece.stop >= self._fit.due:
                self._adopt_fit()
            if piece.stop % period == 0:
                self._schedule_fit(piece.stop // period)
        if final and self._fit:
            self._adopt_fit()
        found, self._events = self._events, []
        return block.with_events((*block.events, *found))

    def _schedule_fit(self, second: int) -> None:
        now = self._eeg.stop
        age = (now - self._fitted_at) // self._rows_per_second
        if self._pattern:
            if age % REFIT_EVERY_SECONDS == 0:
                first = max(now - REFIT_SECONDS * self._rows_per_second, 0)
                self._beats = [beat for beat in self._beats if beat.row >= first]
                self._start_fit(first, np.array([beat.row - first for beat in self._beats]))
        # Searching is the costly part, so it slows down if nothing turns up.
        elif second >= FIRST_SEARCH_SECONDS and (
            age < REFIT_SECONDS or age % REFIT_EVERY_SECONDS == 0
        ):
            self._start_fit(max(now - SEARCH_SECONDS * self._rows_per_second, 0), None)

    def _start_fit(self, first: int, beats: Samples | None) -> None:
        """Find the pattern of these beats, or else search for one, in the rows from `first` on."""
        eeg, valid = self._eeg.since(first)
        eeg, valid = eeg.copy(), valid.copy()

        def fit() -> tuple[int, Pattern | None]:
            fitter = PatternFitter(eeg, valid, self._eeg.rate, self._right_minus_left)
            if not fitter.has_signal:
                return first, None
            return first, fitter.search() if beats is None else fitter.fit(beats)

        self._fit.start(fit, self._eeg.stop * self._eeg.step + self._fit_delay)

    def _adopt_fit(self) -> None:
        first, pattern = self._fit.take()
        now, previous = self._eeg.stop, self._pattern
        if pattern:
            self._pattern, self._fitted_at = pattern, now - now % self._rows_per_second
            if previous is None:
                last = self._beats[-1].row + pattern.interval / 2 if self._beats else 0
                self._next_window = max(first, round(last)) + 1
                self._detect(known=now)
        elif now - self._fitted_at >= EXPIRY_SECONDS * self._rows_per_second:
            self._pattern = None

    def _detect(self, known: int = 0) -> None:
        """Classify each new peak of correlation. No event is known before row `known`."""
        first, pattern = self._next_window - 1, self._pattern
        if pattern is None or self._eeg.stop - first < WINDOW + 2:
            return
        eeg, valid = self._eeg.since(first)
        correlation, size = pattern.match(eeg)
        self._next_window = first + len(correlation) - 1
        eligible = valid_windows(valid) & (size > SIZE_RANGE[0]) & (size < SIZE_RANGE[1])
        before, at, after = correlation[:-2], correlation[1:-1], correlation[2:]
        for peak in np.flatnonzero(eligible[1:-1] & (at > before) & (at >= after)).tolist():
            rise, fall = at[peak] - before[peak], at[peak] - after[peak]
            row = first + peak + 1 + (rise - fall) / (rise + fall) / 2
            beat = _Peak(round(float(row), 3), float(at[peak]))
            self._classify_peak(beat, pattern, max(known, first + peak + WINDOW + 2))

    def _classify_peak(self, beat: _Peak, pattern: Pattern, known: int) -> None:
        def margin(beat: _Peak, earlier: list[_Peak]) -> float:
            elapsed = (beat.row - earlier[-1].row) / pattern.interval if earlier else 1
            return beat.correlation / pattern.correlation - float(
                np.interp(elapsed, ELAPSED_SHARES, REQUIRED_SHARES)
            )

        self._peaks.append(beat)
        if self._beats and beat.row - self._beats[-1].row < pattern.interval / 2:
            *earlier, last = self._beats
            if margin(beat, earlier) <= max(margin(last, earlier), 0):
                return
            self._send(Kind.BEAT_WITHDRAWN, self._beats.pop(), known)
        elif margin(beat, self._beats) <= 0:
            return
        for found in (*self._search_back(beat, pattern), beat):
            self._beats.append(found)
            self._send(Kind.BEAT, found, known)

    def _search_back(self, beat: _Peak, pattern: Pattern) -> list[_Peak]:
        """The weak beat before this one, if there is a gap for one and a peak in it."""
        gap = beat.row - self._beats[-1].row if self._beats else 0
        if not 1.6 < gap / pattern.interval < 2.5:
            return []
        middle, reach = beat.row - gap / 2, gap / 2 - 0.55 * pattern.interval
        peaks = [peak for peak in self._peaks if abs(peak.row - middle) < reach]
        peaks = [
            peak for peak in peaks if peak.correlation > SEARCH_BACK_SHARE * pattern.correlation
        ]
        return sorted(peaks, key=lambda peak: peak.correlation - abs(peak.row - middle) / gap)[-1:]

    def _send(self, kind: Kind, beat: _Peak, known: int) -> None:
        step = self._eeg.step
        index = (beat.row + ONSET - ONSET_DELAY_SECONDS * self._eeg.rate) * step
        self._events.append(Event(kind, index, known * step - 1, round(255 * beat.correlation)))
