"""The mean beat on the scalp: how it is found, and the tests that it must pass.

The EEG here is in microvolts, of shape (row, channel), at about 100 Hz. A beat is the row at which
its window starts.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from quietbore.core.block import Samples
from quietbore.dsp import signal
from quietbore.heartbeat.scalp.christov import christov_marks
from quietbore.heartbeat.scalp.lead import dominant_maps

Mask = NDArray[np.bool_]

# Rows in a beat's window, and those before the artifact starts. A longer window matches more
# surely, and reports the beat later.
WINDOW, ONSET = 45, 20
MAPS, FEATURES = 4, 32  # more describe the artifact better, and admit more EEG
# A share of the strongest feature's power: lower sharpens the match, and amplifies EEG.
WHITENING_FLOOR = 0.03
# Windows with this many times the upper quartile's rms are left out. Lower also drops large beats.
BURST_RATIO = 2.5
# 214 to 35 beats a minute; wider admits more rhythms that are not the heart's.
MIN_INTERVAL_SECONDS, MAX_INTERVAL_SECONDS = 0.28, 1.7
SPIKE_WAVE_SECONDS = 0.42  # with no channel names, a faster rhythm is refused: it may be a seizure
MIN_BEATS = 6  # fewer finds a pattern sooner, and more often by chance
MIN_MICROVOLTS = 10.0  # rms; lower follows a weaker artifact, and risks following the EEG
MIN_CORRELATION = 0.7  # at the median beat: lower accepts noisier recordings, and false patterns
MIN_MARGIN = 0.2  # over the best match between beats: refuses alpha, and an artifact that rings on
SEEDS = 12  # marks tried in a search: more miss fewer patterns, and take longer


@dataclass(frozen=True)
class Pattern:
    """A mean beat, as whitened features of a window of the strongest maps."""

    maps: Samples
    whitener: Samples
    mean: Samples
    correlation: float  # of the median beat
    interval: float  # the median between beats, in rows

    def match(self, eeg: Samples) -> tuple[Samples, Samples]:
        """Each window's correlation with the mean beat, and its size relative to it."""
        features = _windows(eeg @ self.maps) @ self.whitener
        return _correlation(features, self.mean), features @ self.mean / (self.mean @ self.mean)


class PatternFitter:
    """Fits a `Pattern` to some seconds of EEG. Use it only if `has_signal`.

    `valid` masks the rows. `right_minus_left` holds channel weights, or None for unknown names.
    """

    def __init__(
        self, eeg: Samples, valid: Mask, rate: float, right_minus_left: Samples | None
    ) -> None:
        self._eeg, self._rate, self._right_minus_left = eeg, rate, right_minus_left
        power = sliding_window_view(np.mean(eeg**2, axis=1), WINDOW).mean(axis=1)
        self._usable = valid_windows(valid)
        self._flagged_before = np.cumsum(~self._usable)  # how many windows, up to each row
        typical = np.quantile(power[self._usable], 0.75) if self._usable.any() else 0.0
        self._usable &= power < BURST_RATIO**2 * typical
        self.has_signal = bool(typical > MIN_MICROVOLTS**2 and self._usable.sum() > 3 * rate)
        if not self.has_signal:
            return
        self._maps = dominant_maps(eeg[ONSET:][: len(power)][self._usable], MAPS)
        self._components = eeg @ self._maps
        windows = _windows(self._components)
        # Unwhitened, the head's ringing matches itself one period early or late.
        usable = windows[self._usable]
        powers, shapes = np.linalg.eigh(usable.T @ usable)
        floor = WHITENING_FLOOR * powers[-1] + 1e-9
        self._whitener = shapes[:, -FEATURES:] / np.sqrt(powers[-FEATURES:] + floor)
        self._features = windows @ self._whitener * self._usable[:, None]

    def search(self) -> Pattern | None:
        """The best pattern seeded by one of Christov's marks, if it passes the tests of `fit`."""
        lead = (
            self._components[:, 0]
            if self._right_minus_left is None
            else self._eeg @ self._right_minus_left
        )
        lead = lead[ONSET:][: len(self._usable)] * self._usable
        marks = [mark for mark in christov_marks(lead, self._rate) if self._usable[mark]]
        candidates = [
            self._match_beats(self._features[mark]) for mark in marks[:: len(marks) // SEEDS + 1]
        ]
        candidates = [beats for beats in candidates if self._is_rhythmic(beats)]
        if not candidates:
            return None
        beats = max(candidates, key=lambda beats: np.subtract(*self._median_correlations(beats)))
        beats = self._usable_beats(beats + self._onset(beats) - ONSET)
        return self.fit(self._match_beats(self._mean(beats))) if len(beats) else None

    def fit(self, beats: Samples) -> Pattern | None:
        """The pattern of these beats, if their rhythm, correlation and size are a heart's."""
        beats = self._usable_beats(beats)
        if not self._is_rhythmic(beats):
            return None
        correlation, between = self._median_correlations(beats)
        if correlation < max(MIN_CORRELATION, between + MIN_MARGIN):
            return None
        interval = float(np.median(np.diff(beats)))
        rows = beats.round().astype(int)[:, None] + np.arange(ONSET, WINDOW)
        beat = self._components[rows].mean(axis=0) @ self._maps.T
        if np.sqrt(np.mean(beat**2)) < MIN_MICROVOLTS:
            return None
        if self._right_minus_left is None:
            plausible = interval > SPIKE_WAVE_SECONDS * self._rate
        else:  # blinks and generalised discharges are alike on both sides
            plausible = np.mean((beat @ self._right_minus_left) ** 2) > np.mean(beat.var(axis=1))
        if not plausible:
            return None
        return Pattern(self._maps, self._whitener, self._mean(beats), correlation, interval)

    def _match_beats(self, mean: Samples) -> Samples:
        """The rows that match `mean`, which is re-estimated from them twice."""
        spacing = MIN_INTERVAL_SECONDS * self._rate
        min_count = int(self._usable.sum() / self._rate / MAX_INTERVAL_SECONDS)
        for _ in range(3):
            correlation = _correlation(self._features, mean)
            peaks = signal.find_peaks(correlation, height=0.1, distance=spacing)[0]
            if not len(peaks):
                break
            peaks = peaks[
                correlation[peaks] > 0.7 * np.median(np.sort(correlation[peaks])[-min_count:])
            ]
            mean = self._features[peaks].mean(axis=0)
        return np.asarray(peaks, float)

    def _is_rhythmic(self, beats: Samples) -> bool:
        """Whether steady intervals of a heart's length fill most of the usable time.

        Flagged rows, as at the start of a scan, hide beats. An interval across them is steady if
        it is a whole number of the others, and then one hidden beat counts towards `MIN_BEATS`.
        """
        if len(beats) < MIN_BEATS - 1:
            return False
        intervals = np.diff(beats)
        typical = np.median(intervals)
        flagged = np.diff(self._flagged_before[beats.astype(int)])
        periods = np.where(flagged > 0, np.maximum(np.round(intervals / typical), 1), 1)
        steady = np.abs(intervals / typical - periods) < 0.25
        count = steady.sum() + np.any(periods[steady] > 1)
        covered = (intervals - flagged)[steady].sum()
        filled = count >= MIN_BEATS - 1 and covered > 0.65 * self._usable.sum()
        return bool(filled and typical < MAX_INTERVAL_SECONDS * self._rate)

    def _median_correlations(self, beats: Samples) -> tuple[float, float]:
        """The median correlation at the beats, and that of the best match between each two."""
        correlation = _correlation(self._features, self._mean(beats))
        rows = beats.round().astype(int)
        at_beats = float(np.median(correlation[rows]))
        correlation[np.clip(rows[:, None] + np.arange(-6, 7), 0, len(correlation) - 1)] = 0
        return at_beats, float(np.median(np.maximum.reduceat(correlation, rows)))

    def _onset(self, beats: Samples) -> int:
        """The row, counted from a beat, at which the mean cycle's power rises most."""
        length = round(np.median(np.diff(beats)))
        rows = beats[:-1].astype(int)[:, None] + np.arange(length)
        cycle = np.median(self._components.take(rows, axis=0, mode="clip"), axis=0)
        # The slope shows the onset sooner than the amplitude does. Weak maps are scaled up.
        slope = np.gradient(cycle, axis=0) ** 2
        power = np.sum(slope / np.sqrt(slope.mean(axis=0) + 1e-9), axis=1)
        span = min(ONSET, length // 3)
        after = sliding_window_view(np.tile(power, 2), span).mean(axis=1)[:length]
        return int(np.argmax(after / (np.roll(after, span) + 0.2 * power.mean() + 1e-9)))

    def _usable_beats(self, beats: Samples) -> Samples:
        beats = beats[(beats >= 0) & (beats < len(self._usable) - 1)]
        return beats[self._usable[beats.astype(int)]]

    def _mean(self, beats: Samples) -> Samples:
        rows, fraction = beats.astype(int), beats[:, None] % 1
        features = (1 - fraction) * self._features[rows] + fraction * self._features[rows + 1]
        return np.asarray(features.mean(axis=0))


def valid_windows(valid: Mask) -> Mask:
    """For each window, whether all its rows are valid."""
    invalid = np.cumsum(np.concatenate([[False], ~valid]))
    return np.asarray(invalid[WINDOW:] == invalid[:-WINDOW])


def _windows(components: Samples) -> Samples:
    return sliding_window_view(components, WINDOW, axis=0).reshape(len(components) - WINDOW + 1, -1)


def _correlation(features: Samples, mean: Samples) -> Samples:
    sizes = np.linalg.norm(features, axis=1) * np.linalg.norm(mean)
    return np.asarray(features @ mean / (sizes + 1e-12))
