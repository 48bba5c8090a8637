"""The mean beat on the scalp: how it is found, and what it must show to be trusted.

Waves here are at about 100 Hz. A beat is the row at which its window starts.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import signal

from quietbore.core.block import Samples
from quietbore.heartbeat.scalp.christov import christov_marks
from quietbore.heartbeat.scalp.lead import dominant_maps

Mask = NDArray[np.bool_]

WINDOW, ONSET = 45, 20  # rows in a beat's window, and those of them before the artifact starts
MAPS, FEATURES = 4, 32
WHITENING_FLOOR = 0.03  # of the strongest feature's power; weaker ones are mostly EEG
BURST_RATIO = 2.5  # of a window's rms to the upper quartile
SHORTEST_SECONDS, LONGEST_SECONDS = 0.28, 1.7
SPIKE_WAVE_SECONDS = 0.42  # a faster rhythm may be a seizure
FEWEST = 6
MIN_MICROVOLTS = 10.0
MIN_LIKENESS = 0.7
MIN_LEAD = 0.2  # of the beats' likeness over that of the best match between them
SEEDS = 12


@dataclass(frozen=True)
class Pattern:
    """A mean beat, as whitened features of a window of the strongest maps."""

    maps: Samples
    whitener: Samples
    mean: Samples
    likeness: float  # of the median beat
    interval: float  # in rows

    def match(self, waves: Samples) -> tuple[Samples, Samples]:
        """Each window's correlation with the mean beat, and its size relative to it."""
        features = _windows(waves @ self.maps) @ self.whitener
        return _likeness(features, self.mean), features @ self.mean / (self.mean @ self.mean)


class Stretch:
    """Some seconds of waves to learn from. `sides` weighs right against left, if names tell."""

    def __init__(self, waves: Samples, sound: Mask, rate: float, sides: Samples | None) -> None:
        self._waves, self._rate, self._sides = waves, rate, sides
        power = sliding_window_view(np.mean(waves**2, axis=1), WINDOW).mean(axis=1)
        self._usable = whole_windows(sound)
        usual = np.quantile(power[self._usable], 0.75) if self._usable.any() else 0.0
        self._usable &= power < BURST_RATIO**2 * usual
        self.promising = bool(usual > MIN_MICROVOLTS**2 and self._usable.sum() > 3 * rate)
        if not self.promising:
            return
        self._maps = dominant_maps(waves[ONSET:][: len(power)][self._usable], MAPS)
        self._courses = waves @ self._maps
        windows = _windows(self._courses)
        # Unwhitened, the head's ringing matches itself one swing early or late.
        powers, shapes = np.linalg.eigh(windows[self._usable].T @ windows[self._usable])
        floor = WHITENING_FLOOR * powers[-1] + 1e-9
        self._whitener = shapes[:, -FEATURES:] / np.sqrt(powers[-FEATURES:] + floor)
        self._features = windows @ self._whitener * self._usable[:, None]

    def search(self) -> Pattern | None:
        """The pattern that grows best from one of Christov's marks, if it can be trusted."""
        lead = self._courses[:, 0] if self._sides is None else self._waves @ self._sides
        lead = lead[ONSET:][: len(self._usable)] * self._usable
        marks = [mark for mark in christov_marks(lead, self._rate) if self._usable[mark]]
        grown = [self._grow(self._features[mark]) for mark in marks[:: len(marks) // SEEDS + 1]]
        grown = [beats for beats in grown if self._rhythmic(beats)]
        if not grown:
            return None
        beats = max(grown, key=lambda beats: np.subtract(*self._likenesses(beats)))
        beats = self._inside(beats + self._onset(beats) - ONSET)
        return self.pattern(self._grow(self._mean(beats))) if len(beats) else None

    def pattern(self, beats: Samples) -> Pattern | None:
        """The pattern of these beats, if they have the rhythm, likeness and size of a pulse."""
        beats = self._inside(beats)
        if not self._rhythmic(beats):
            return None
        likeness, between = self._likenesses(beats)
        if likeness < max(MIN_LIKENESS, between + MIN_LEAD):
            return None
        interval = float(np.median(np.diff(beats)))
        rows = beats.round().astype(int)[:, None] + np.arange(ONSET, WINDOW)
        beat = self._courses[rows].mean(axis=0) @ self._maps.T
        if np.sqrt(np.mean(beat**2)) < MIN_MICROVOLTS:
            return None
        if self._sides is None:
            plausible = interval > SPIKE_WAVE_SECONDS * self._rate
        else:  # blinks and generalised discharges are alike on both sides
            plausible = np.mean((beat @ self._sides) ** 2) > np.mean(beat.var(axis=1))
        if not plausible:
            return None
        return Pattern(self._maps, self._whitener, self._mean(beats), likeness, interval)

    def _grow(self, mean: Samples) -> Samples:
        """The beats that resemble `mean`, and then their own mean."""
        spacing = SHORTEST_SECONDS * self._rate
        certain = int(self._usable.sum() / self._rate / LONGEST_SECONDS)
        for _ in range(3):
            likeness = _likeness(self._features, mean)
            peaks = signal.find_peaks(likeness, height=0.1, distance=spacing)[0]
            if not len(peaks):
                break
            peaks = peaks[likeness[peaks] > 0.7 * np.median(np.sort(likeness[peaks])[-certain:])]
            mean = self._features[peaks].mean(axis=0)
        return np.asarray(peaks, float)

    def _rhythmic(self, beats: Samples) -> bool:
        """Whether steady intervals of a heart's length fill most of the usable time."""
        if len(beats) < FEWEST:
            return False
        intervals = np.diff(beats)
        usual = np.median(intervals)
        steady = intervals[np.abs(intervals / usual - 1) < 0.25]
        filled = len(steady) >= FEWEST - 1 and steady.sum() > 0.65 * self._usable.sum()
        return bool(filled and usual < LONGEST_SECONDS * self._rate)

    def _likenesses(self, beats: Samples) -> tuple[float, float]:
        """The median likeness of the beats, and of the best match between each two."""
        likeness = _likeness(self._features, self._mean(beats))
        rows = beats.round().astype(int)
        at_beats = float(np.median(likeness[rows]))
        likeness[np.clip(rows[:, None] + np.arange(-6, 7), 0, len(likeness) - 1)] = 0
        return at_beats, float(np.median(np.maximum.reduceat(likeness, rows)))

    def _onset(self, beats: Samples) -> int:
        """The row, counted from a beat, at which the mean cycle's power rises most."""
        length = round(np.median(np.diff(beats)))
        rows = beats[:-1].astype(int)[:, None] + np.arange(length)
        cycle = np.median(self._courses.take(rows, axis=0, mode="clip"), axis=0)
        # The slope shows a new push sooner than the swing does, and weak maps get a say.
        slope = np.gradient(cycle, axis=0) ** 2
        power = np.sum(slope / np.sqrt(slope.mean(axis=0) + 1e-9), axis=1)
        span = min(ONSET, length // 3)
        after = sliding_window_view(np.tile(power, 2), span).mean(axis=1)[:length]
        return int(np.argmax(after / (np.roll(after, span) + 0.2 * power.mean() + 1e-9)))

    def _inside(self, beats: Samples) -> Samples:
        beats = beats[(beats >= 0) & (beats < len(self._usable) - 1)]
        return beats[self._usable[beats.astype(int)]]

    def _mean(self, beats: Samples) -> Samples:
        rows, late = beats.astype(int), beats[:, None] % 1
        features = (1 - late) * self._features[rows] + late * self._features[rows + 1]
        return np.asarray(features.mean(axis=0))


def whole_windows(sound: Mask) -> Mask:
    return np.asarray(sliding_window_view(sound, WINDOW).all(axis=1))


def _windows(courses: Samples) -> Samples:
    return sliding_window_view(courses, WINDOW, axis=0).reshape(len(courses) - WINDOW + 1, -1)


def _likeness(features: Samples, mean: Samples) -> Samples:
    sizes = np.linalg.norm(features, axis=1) * np.linalg.norm(mean)
    return np.asarray(features @ mean / (sizes + 1e-12))
