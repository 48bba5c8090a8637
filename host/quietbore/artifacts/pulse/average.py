"""Average artifact subtraction: the mean of nearby heart cycles, from each R peak on."""

from __future__ import annotations

import statistics
from collections.abc import Callable, Sequence, Set

import numpy as np

from quietbore.artifacts.pulse.correction import Correction, UpdateContext
from quietbore.artifacts.pulse.cycles import MIN_CYCLES, Cycle, mean_cycle
from quietbore.artifacts.pulse.history import Samples32
from quietbore.artifacts.pulse.running_mean import RunningMean
from quietbore.core.block import Samples
from quietbore.core.diagnostics import CorrectionStatus, Diagnostics
from quietbore.core.layout import Layout
from quietbore.dsp import signal

FADE_SECONDS = 0.02  # shorter would leave a click; longer, more of a late beat's artifact
MAP_DRIFT = 0.03  # of the artifact's size, as the head settles; more follows sooner, with more EEG
HIGHEST_HZ = 55.0  # of the template; above it there is no artifact, and noise would be added


class AverageSubtraction(Correction):
    """Subtracts the mean of the nearest `beats` cycles, never counting the one being corrected.

    A template runs until the next beat is known and then fades into that beat's, so a beat that
    is late or withdrawn leaves no step.
    """

    def __init__(self, layout: Layout, beats: int) -> None:
        self._beats = beats
        self._max_averaged = 0
        self._status = CorrectionStatus(columns=layout.eeg)
        angles = np.linspace(0, np.pi / 2, round(FADE_SECONDS * layout.rate) + 2)[1:-1]
        self._fade_in = np.sin(angles)[:, None] ** 2
        self._prediction = np.zeros((0, len(layout.eeg)))  # the artifact from the last update on
        self._prediction_start = 0
        self._beat: float | None = None

    def update(self, context: UpdateContext) -> None:
        if context.beat == self._beat:
            return
        self._beat = context.beat
        fade = len(self._fade_in)
        template = self._remaining_template(context)
        prediction = _padded(template, max(len(template), fade))
        if context.position > 0:
            prediction[:fade] *= self._fade_in
            prediction[:fade] += (1 - self._fade_in) * self._predicted(context.position, fade)
        self._prediction, self._prediction_start = prediction, context.position
        if context.beat is not None and len(template):
            lengths = [len(cycle.samples) for cycle in context.cycles]
            self.valid_until = context.beat + statistics.median(lengths)

    def estimate(self, start: int, samples: Samples) -> Samples:
        return self._predicted(start, len(samples))

    def diagnostics(self) -> Diagnostics:
        count = self._max_averaged
        return Diagnostics(
            {"beats_averaged": count},
            [f"Pulse: subtracted the mean of {count} neighbouring beats from each beat."],
        )

    def live_status(self) -> CorrectionStatus:
        return self._status

    def _remaining_template(self, context: UpdateContext) -> Samples:
        """The current beat's template from `context.position` on. It is empty if there is none."""
        beat = context.beat
        others = [cycle for cycle in context.cycles if cycle.beat != beat]
        if beat is None or len(others) < MIN_CYCLES - 1:
            return self._prediction[:0]
        others.sort(key=lambda cycle: abs(cycle.beat - beat))
        nearest = others[: self._beats]
        self._max_averaged = max(self._max_averaged, len(nearest))
        template = self._template(others)
        self._set_status(template, nearest)
        template[-len(self._fade_in) :] *= self._fade_in[::-1]
        return template[context.position - round(beat) :]

    def _template(self, cycles: Sequence[Cycle]) -> Samples:
        """From cycles that are sorted with the nearest first."""
        return mean_cycle(cycles[: self._beats])

    def _set_status(self, template: Samples, cycles: Sequence[Cycle]) -> None:
        nearest = cycles[0].samples[: len(template)].ravel()  # it may have been left out
        mean = template.ravel()[: len(nearest)]
        correlation = float(nearest @ mean / np.sqrt((nearest @ nearest) * (mean @ mean) + 1e-12))
        self._status = CorrectionStatus(
            template, self._status.columns, len(cycles), correlation=correlation
        )

    def _predicted(self, start: int, count: int) -> Samples:
        """`count` samples of the prediction from sample `start`, with zeros past its end."""
        rest = self._prediction[start - self._prediction_start :]
        return rest[:count] if count <= len(rest) else _padded(rest, count)


class TrackingAverage(AverageSubtraction):
    """The mean of all the cycles, and of the nearest only as far as they show a change.

    A short mean follows the artifact's maps as they drift, but adds EEG of its own. Drift is rough
    across the scalp and EEG is smooth, so a Wiener gain across channels takes the one alone.
    `event_beats` gives the beats whose cycles hold a brain event, and are not to be averaged.
    """

    def __init__(self, layout: Layout, beats: int, event_beats: Callable[[], Set[float]]) -> None:
        super().__init__(layout, beats)
        self._event_beats = event_beats
        self._step = max(int(layout.rate / 50), 1)
        corner = min(HIGHEST_HZ, 0.45 * layout.rate)
        self._low_pass = signal.butter(4, corner, fs=layout.rate, output="sos")
        self._mean = RunningMean(len(layout.eeg))
        self._eeg = np.zeros(0)  # its covariance between channels
        self._uses_left = 0  # before that is measured again

    def _template(self, cycles: Sequence[Cycle]) -> Samples:
        left_out = self._event_beats()
        if len(ordinary := [c for c in cycles if c.beat not in left_out]) >= MIN_CYCLES:
            cycles = ordinary
        nearest = cycles[: max(self._beats // 3, MIN_CYCLES - 1)]
        template, step = self._mean.of(cycles), self._step
        if not self._uses_left:
            rows = np.vstack(
                [
                    (c.samples[::step] - template[: len(c.samples) : step]) * c.valid
                    for c in cycles[: self._beats]
                ]
            )
            self._eeg, self._uses_left = rows.T @ rows / len(rows), len(nearest)
        self._uses_left -= 1
        length = int(statistics.median(len(cycle.samples) for cycle in nearest))
        change = _trimmed_change(nearest, template[:length].astype(np.float32))
        change[-len(self._fade_in) :] *= self._fade_in[::-1]
        drift = MAP_DRIFT**2 * np.mean(template[:length] ** 2) + 1e-9
        noise = np.eye(len(self._eeg)) + self._eeg / (len(nearest) * drift)
        template[:length] += change @ np.linalg.inv(noise)
        return np.asarray(signal.sosfiltfilt(self._low_pass, template, axis=0))


def _trimmed_change(cycles: Sequence[Cycle], template: Samples32) -> Samples32:
    """The mean difference from `template`. Without its extremes, it does not echo a spike."""
    change, total = np.empty_like(template), np.zeros_like(template)
    highest, lowest = np.full_like(template, -np.inf), np.full_like(template, np.inf)
    for cycle in cycles:
        count = min(len(cycle.samples), len(template))
        np.subtract(cycle.samples[:count], template[:count], out=change[:count])
        change[count:] = change[:, ~cycle.valid] = 0
        total += change
        np.maximum(highest, change, out=highest)
        np.minimum(lowest, change, out=lowest)
    return np.asarray((total - highest - lowest) / (len(cycles) - 2))


def _padded(samples: Samples, count: int) -> Samples:
    padded = np.zeros((count, samples.shape[1]))
    padded[: len(samples)] = samples[:count]
    return padded
