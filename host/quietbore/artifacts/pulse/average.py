"""Average subtraction: the mean of nearby heart cycles, laid down from each R peak."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from quietbore.artifacts.pulse.correction import Correction, Moment
from quietbore.artifacts.pulse.cycles import FEWEST, Cycle, mean_cycle
from quietbore.core.block import Samples
from quietbore.core.diagnostics import CorrectionStatus, Diagnostics
from quietbore.core.layout import Layout

JOIN_SECONDS = 0.02


class AverageSubtraction(Correction):
    """Subtracts the mean of the nearest `beats` cycles, never counting the one being corrected.

    A template runs until the next beat is known and then fades into that beat's, so a beat that
    is late or withdrawn leaves no step.
    """

    def __init__(self, layout: Layout, beats: int) -> None:
        self._beats = beats
        self._averaged = 0
        self._live_status = CorrectionStatus(columns=layout.eeg)
        steps = np.linspace(0, np.pi / 2, round(JOIN_SECONDS * layout.rate) + 2)[1:-1]
        self._fade_in = np.sin(steps)[:, None] ** 2
        self._plan = np.zeros((0, len(layout.eeg)))
        self._plan_start = 0
        self._beat: float | None = None

    def learn(self, moment: Moment) -> None:
        if moment.beat == self._beat:
            return
        self._beat = moment.beat
        join = len(self._fade_in)
        template = self._template(moment)
        plan = _padded(template, max(len(template), join))
        if moment.position > 0:
            plan[:join] *= self._fade_in
            plan[:join] += (1 - self._fade_in) * self._planned(moment.position, join)
        self._plan, self._plan_start = plan, moment.position
        if moment.beat is not None and len(template):
            self.until = moment.beat + np.median([len(cycle.waves) for cycle in moment.cycles])

    def estimate(self, start: int, waves: Samples) -> Samples:
        return self._planned(start, len(waves))

    def diagnostics(self) -> Diagnostics:
        return Diagnostics(
            {"beats_averaged": self._averaged},
            [f"Pulse: subtracted the mean of {self._averaged} neighbouring beats from each beat."],
        )

    def live_status(self) -> CorrectionStatus:
        return self._live_status

    def _template(self, moment: Moment) -> Samples:
        """What is still to come of the current beat's artifact."""
        beat = moment.beat
        others = [cycle for cycle in moment.cycles if cycle.beat != beat]
        if beat is None or len(others) < FEWEST - 1:
            return self._plan[:0]
        nearest = sorted(others, key=lambda cycle: abs(cycle.beat - beat))[: self._beats]
        self._averaged = max(self._averaged, len(nearest))
        template = mean_cycle(nearest)
        self._show(template, nearest)
        template[-len(self._fade_in) :] *= self._fade_in[::-1]
        return template[moment.position - round(beat) :]

    def _show(self, template: Samples, cycles: Sequence[Cycle]) -> None:
        waves = cycles[0].waves.ravel()
        mean = template.ravel()[: len(waves)]
        correlation = float(waves @ mean / np.sqrt((waves @ waves) * (mean @ mean) + 1e-12))
        self._live_status = CorrectionStatus(
            template, self._live_status.columns, len(cycles), None, correlation
        )

    def _planned(self, start: int, count: int) -> Samples:
        planned = self._plan[start - self._plan_start :]
        return planned[:count] if count <= len(planned) else _padded(planned, count)


def _padded(samples: Samples, count: int) -> Samples:
    padded = np.zeros((count, samples.shape[1]))
    padded[: len(samples)] = samples[:count]
    return padded
