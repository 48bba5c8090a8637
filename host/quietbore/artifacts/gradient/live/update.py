"""The slow work of each cycle, which runs beside the stream. Times are in output samples."""

from __future__ import annotations

import math
from dataclasses import dataclass

from quietbore.artifacts.gradient.live.run_log import RunLog
from quietbore.artifacts.gradient.live.search import matching_cycles, recent_period
from quietbore.artifacts.gradient.live.template import MAX_CYCLE_MISMATCH, Template, margin
from quietbore.artifacts.gradient.period import Period, has_steep_edges
from quietbore.config.gradient import GradientSettings
from quietbore.core.block import Samples
from quietbore.core.ring import RingBuffer

SEARCH_EVERY_SECONDS = 0.5
STUDY_SECONDS = 0.4  # of stream that passes before the result is needed
WARM_UP_S = 0.5  # of the past, on which the gains settle
SHORTEST_CYCLE_SECONDS, SHORTEST_SWEEP_SECONDS = (
    0.9,
    0.2,
)  # for the refined template, and a rolling window
USUAL_CHANNELS = 128  # with more, learning is costly, and so less frequent
SURPRISE = 4  # times the last cycle's mismatch
SAME_PERIOD = 0.02  # samples


@dataclass(frozen=True)
class Prediction:
    """A template's artifact from sample `first` until its next forecast is ready."""

    template: Template
    first: int
    artifact: Samples
    waveforms: Samples
    noise: Samples


@dataclass(frozen=True)
class DetectedRun:
    """A new template, learnt from the cycles since `origin`."""

    prediction: Prediction
    period: Period
    origin: float


@dataclass(frozen=True)
class UpdateResult:
    renewed: Prediction | None = None
    found: DetectedRun | None = None


@dataclass(frozen=True)
class TemplateUpdate:
    """One look at a frozen `past`. `step` is the number of input samples to an output sample."""

    history: RingBuffer
    probes: list[int]
    settings: GradientSettings
    rate: float
    step: float
    log: RunLog

    @property
    def ready_at(self) -> int:
        return self.history.stop + self._wait

    @property
    def _wait(self) -> int:
        # A rolling window is to hold exactly the last sweeps, so it cannot be late.
        return 0 if self.settings.window else round(STUDY_SECONDS * self.rate)

    def looks_like_a_scan(self) -> bool:
        now = self.history.stop
        first = max(now - round(SEARCH_EVERY_SECONDS * self.rate), self.history.start)
        return has_steep_edges(self.history.read(first, now, self.probes), self.rate)

    def run(self, template: Template | None, *, review: bool) -> UpdateResult:
        """Let the template learn its cycle. Look for another if there is none, or cause to."""
        if template is None:
            return UpdateResult(found=self._search(None))
        before, template.settings = template.mismatch, self.settings
        template.learn()
        if min(before, template.mismatch) > MAX_CYCLE_MISMATCH:
            return UpdateResult()
        doubt = review or template.mismatch > SURPRISE * before
        found = self._search(template) if doubt and self.looks_like_a_scan() else None
        return UpdateResult(self._predict(template), found)

    def _search(self, present: Template | None) -> DetectedRun | None:
        """A new template, if the past shows a period that the present one does not fit."""
        history, rate = self.history, self.rate
        period = recent_period(history.read(history.start, history.stop, self.probes), rate)
        if period is None:
            return None
        if present:
            misfit = abs(math.remainder(present.length, period.length))
            if misfit < SAME_PERIOD or period.mismatch > present.mismatch / 2:
                return None
        reach = margin(self.settings.shift_limit / self.step)
        length, stop = period.length, history.stop - reach
        if period.slices == 1:
            length *= self.log.periods_per_trigger(length / rate, history.start / rate, stop / rate)
        cycle = SHORTEST_CYCLE_SECONDS * max(history.rows.shape[1] / USUAL_CHANNELS, 1)
        shortest = SHORTEST_SWEEP_SECONDS if self.settings.window else cycle
        length *= math.ceil(shortest * rate / length)
        count = matching_cycles(history, history.start + reach, stop, length)
        if count < 2:
            return None
        origin = stop - count * length
        template = Template(history, origin, length, self.settings, rate, self.step)
        for _ in range(count - 1):
            template.learn()
        return DetectedRun(self._predict(template), period, origin) if template.is_ready else None

    def _predict(self, template: Template) -> Prediction:
        first = self.ready_at - round(WARM_UP_S * self.rate)
        artifact, waveforms = template.predict(first, template.due + self._wait)
        return Prediction(template, first, artifact, waveforms, template.noise)
