"""The template update of each cycle, which runs on a thread. Times are in output samples."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from quietbore.artifacts.gradient.live.run_log import periods_per_trigger
from quietbore.artifacts.gradient.live.search import matching_cycles, recent_period
from quietbore.artifacts.gradient.live.template import MAX_CYCLE_MISMATCH, Template, margin
from quietbore.artifacts.gradient.offline.gated import gated_runs
from quietbore.artifacts.gradient.period import Period, has_steep_edges
from quietbore.config.gradient import GradientSettings
from quietbore.core.block import Samples
from quietbore.core.ring import RingBuffer

SEARCH_EVERY_SECONDS = 0.5  # shorter finds a scan sooner, and costs more time
UPDATE_DELAY_SECONDS = 0.4  # until a result is applied; less is fresher, but may stall the stream
GAIN_WARM_UP_SECONDS = 0.5  # of history replayed each cycle; longer settles the gains, at more cost
# A cycle is the fewest volumes that last this long. Longer cycles need fewer updates, but adapt
# more slowly. With `gradient.window`, which counts volumes, only slices are grouped.
MIN_CYCLE_SECONDS, MIN_WINDOW_CYCLE_SECONDS = 0.9, 0.2
MAX_FULL_RATE_CHANNELS = 128  # with more, cycles lengthen in proportion, to bound the cost
SEARCH_MISMATCH_RATIO = 4  # to the last cycle's; lower sees a change sooner, with more searches
SLIP_SECONDS, MAX_SLIP_SECONDS = 0.2, 0.024  # of signal that shows a slip, and the largest sought
PERIOD_TOLERANCE = 0.02  # samples; lower replaces a good template more often for a closer period


@dataclass(frozen=True)
class Prediction:
    """A template's artifact from sample `first` until the next prediction is applied.

    `artifact` is (time, channel), `waveforms` (time, component) and `noise` (channel,), in
    microvolts.
    """

    template: Template
    first: int
    artifact: Samples
    waveforms: Samples
    noise: Samples


@dataclass(frozen=True)
class DetectedRun:
    """A newly detected run, with a template of the cycles since `origin`."""

    prediction: Prediction
    period: Period
    origin: float


@dataclass(frozen=True)
class VolumeModel:
    """One volume of a gated scan, with silence on both sides. It is as in `Prediction`."""

    template: Template
    artifact: Samples
    waveforms: Samples
    noise: Samples

    @classmethod
    def of(cls, template: Template) -> VolumeModel:
        return cls(template, *template.cycle(), template.noise)


@dataclass(frozen=True)
class UpdateResult:
    """The current template's next prediction, unless it no longer fits, and any new run.

    `slip` is by how much a template that was lost has been moved. A gated scan has a `model`
    instead, and when it is new, the `onsets` of the volumes that it was learnt from.
    """

    renewed: Prediction | None = None
    detected: DetectedRun | None = None
    slip: float = 0.0
    model: VolumeModel | None = None
    onsets: tuple[float, ...] = ()


@dataclass(frozen=True)
class TemplateUpdate:
    """One job on a frozen `history`, whose `triggers` are in seconds.

    `step` is the input samples per output sample.
    """

    history: RingBuffer
    probe_columns: list[int]
    settings: GradientSettings
    rate: float
    step: float
    triggers: Samples

    @property
    def ready_at(self) -> int:
        return self.history.stop + self._delay

    @property
    def _delay(self) -> int:
        # A rolling window is to hold exactly the last sweeps, so it cannot be late.
        return 0 if self.settings.window else round(UPDATE_DELAY_SECONDS * self.rate)

    def has_recent_edges(self) -> bool:
        now = self.history.stop
        first = max(now - round(SEARCH_EVERY_SECONDS * self.rate), self.history.start)
        return has_steep_edges(self.history.read(first, now, self.probe_columns), self.rate)

    def find(self, lost: Template | None) -> UpdateResult:
        """Search for a scan, which may be that of a template that has just been `lost`."""
        if gated := self._search_gated():  # first, since its slices alone would pass for a scan
            return gated
        count, limit = round(SLIP_SECONDS * self.rate), math.ceil(MAX_SLIP_SECONDS * self.rate)
        if lost and (slip := lost.resume(self.history.stop, count, limit)) is not None:
            return UpdateResult(self._predict(lost), slip=slip)
        return UpdateResult(detected=self._search(None))

    def run_gated(self, template: Template, onsets: list[float]) -> UpdateResult:
        """Update a gated scan's template with the volumes that begin at `onsets`."""
        template.settings = self.settings
        for onset in onsets:
            template.update_at(onset)
        return UpdateResult(model=VolumeModel.of(template))

    def run(self, template: Template, *, recheck: bool) -> UpdateResult:
        """Update the template with the latest cycle.

        Search for a new period if a `recheck` is due, or the mismatch has grown fourfold.
        """
        before, template.settings = template.mismatch, self.settings
        template.update()
        if min(before, template.mismatch) > MAX_CYCLE_MISMATCH:
            return UpdateResult()
        should_search = recheck or template.mismatch > SEARCH_MISMATCH_RATIO * before
        detected = self._search(template) if should_search and self.has_recent_edges() else None
        return UpdateResult(self._predict(template), detected)

    def _search_gated(self) -> UpdateResult | None:
        history, reach = self.history, margin(self.settings.shift_limit / self.step)
        recent = history.read(history.start, history.stop, self.probe_columns)
        runs = list(gated_runs(recent, list(range(recent.shape[1])), self.rate))
        if not runs or runs[-1].stop < len(recent) - 2 * SEARCH_EVERY_SECONDS * self.rate:
            return None
        onsets = history.start + runs[-1].onsets
        length = min(runs[-1].duration, math.floor(np.diff(onsets).min()))
        whole = onsets[(onsets > history.start + reach) & (onsets < history.stop - length - reach)]
        if len(whole) < 2:
            return None
        template = Template(history, whole[0], length, self.settings, self.rate, self.step)
        for onset in whole[1:]:
            template.update_at(onset)
        if not template.is_ready:
            return None
        return UpdateResult(model=VolumeModel.of(template), onsets=tuple(whole.tolist()))

    def _search(self, current: Template | None) -> DetectedRun | None:
        """A new run, if the history shows a period that the `current` template does not fit."""
        history, rate = self.history, self.rate
        period = recent_period(history.read(history.start, history.stop, self.probe_columns), rate)
        if period is None:
            return None
        if current:
            period_error = abs(math.remainder(current.length, period.length))
            if period_error < PERIOD_TOLERANCE or period.mismatch > current.mismatch / 2:
                return None
        reach = margin(self.settings.shift_limit / self.step)
        length, stop = period.length, history.stop - reach
        if period.slices == 1:
            length *= periods_per_trigger(length / rate, self.triggers)
        cycle = MIN_CYCLE_SECONDS * max(history.rows.shape[1] / MAX_FULL_RATE_CHANNELS, 1)
        shortest = MIN_WINDOW_CYCLE_SECONDS if self.settings.window else cycle
        length *= math.ceil(shortest * rate / length)
        count = matching_cycles(history, history.start + reach, stop, length)
        if count < 2:
            return None
        origin = stop - count * length
        template = Template(history, origin, length, self.settings, rate, self.step)
        for _ in range(count - 1):
            template.update()
        return DetectedRun(self._predict(template), period, origin) if template.is_ready else None

    def _predict(self, template: Template) -> Prediction:
        first = self.ready_at - round(GAIN_WARM_UP_SECONDS * self.rate)
        artifact, waveforms = template.predict(first, template.due + self._delay)
        return Prediction(template, first, artifact, waveforms, template.noise)
