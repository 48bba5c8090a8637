"""The live stage: decimation, with the host's correction in place of the rack's where better."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from quietbore.artifacts.gradient.live.correction import CycleCorrection
from quietbore.artifacts.gradient.live.decimation import RackDecimator
from quietbore.artifacts.gradient.live.gated import GatedCorrection
from quietbore.artifacts.gradient.live.residue import ResidueFlagger
from quietbore.artifacts.gradient.live.run_log import RunLog
from quietbore.artifacts.gradient.live.scan_stop import ScanStopDetector
from quietbore.artifacts.gradient.live.search import SEARCH_SPANS_SECONDS
from quietbore.artifacts.gradient.live.template import Template, margin
from quietbore.artifacts.gradient.live.update import (
    SEARCH_EVERY_SECONDS,
    DetectedRun,
    Prediction,
    TemplateUpdate,
    UpdateResult,
    VolumeModel,
)
from quietbore.config.gradient import GradientSettings
from quietbore.core.background import BackgroundFit
from quietbore.core.block import Block, Samples
from quietbore.core.columns import as_slice, spread
from quietbore.core.diagnostics import CorrectionStatus, Diagnostics
from quietbore.core.events import Kind
from quietbore.core.flags import FLAG_DTYPE, SampleFlag
from quietbore.core.layout import Layout
from quietbore.core.ring import RingBuffer
from quietbore.core.stage import Stage

MAX_PROBES = 16  # channels that detect the scan; more outvote bad leads, and take longer

_REMOVED, _LEFT, _MISSING = (
    SampleFlag.GRADIENT_REMOVED.value,
    SampleFlag.GRADIENT_LEFT.value,
    SampleFlag.MISSING.value,
)
_NOT_RACK_STATE = ~FLAG_DTYPE(SampleFlag.GRADIENT_LEFT | SampleFlag.SCAN_STOPPED)


class LiveGradientRemover(Stage):
    """Causal average artifact subtraction, with decimation.

    Takes the rack's corrected blocks, with `raw`, and gives blocks at the output rate; both are
    microvolts, of shape (time, channel). It looks no further ahead than decimation does. Timing
    comes from the signal, so triggers serve only the diagnostics. The template is updated on a
    thread and applied at a fixed sample, so the output does not depend on how long that takes.

    Parameters
    ----------
    layout
        The input's rate and channels.
    output_rate
        In Hz, no higher than the input's.
    settings
        The [gradient] table. The attribute of that name may be replaced between blocks.
    low_latency
        Decimate with minimum phase. That leaves no time to take back what the rack subtracts after
        a scan's end, so its correction is flagged unless the host is watching for that end.
    """

    def __init__(
        self,
        layout: Layout,
        output_rate: float,
        settings: GradientSettings,
        *,
        low_latency: bool = False,
    ) -> None:
        self._input_rate, self._rate, self.settings = layout.rate, output_rate, settings
        self._decimator = RackDecimator(layout, output_rate, low_latency=low_latency)
        self._low_latency = low_latency
        self._step, self._horizon = self._decimator.step, self._decimator.horizon
        self._width = len(layout.names)
        self._columns = np.flatnonzero([name not in settings.skip for name in layout.names])
        self._selection = as_slice(self._columns.tolist())
        eeg = [n for n, column in enumerate(self._columns) if column in layout.eeg]
        probes = eeg or list(range(len(self._columns)))
        self._probes = spread(probes, MAX_PROBES)
        self._probe_columns = self._columns[self._probes]
        self._probe_places = np.array(self._probes, np.intp)
        self._interval = round(SEARCH_EVERY_SECONDS * output_rate)  # between searches
        self._history = self._empty_history(0)
        self._stops = ScanStopDetector(
            math.ceil((self._capacity + 5 * self._interval) * self._step)
        )
        self._log = RunLog()
        self._update: BackgroundFit[UpdateResult] = BackgroundFit("gradient")
        self._template: Template | None = None
        self._correction: CycleCorrection | None = None
        self._gated: GatedCorrection | None = None
        self._lost: Template | None = None  # it may fit again, if the scan has only slipped
        self._lost_at = 0
        self._residue = ResidueFlagger(self._probe_columns.tolist() if eeg else [], output_rate)
        self._live_status = CorrectionStatus()
        self._host_preferred = False  # even where the rack corrects
        self._detected_at = self._recheck_at = self._hold_until = 0
        self._last_good = np.zeros(self._width)

    def process(self, block: Block, *, final: bool = False) -> Block:
        for event in block.events:
            if event.kind is Kind.TRIGGER:
                time = event.index / self._input_rate
                self._log.add_trigger(time, late=event.known > event.index)
        outputs = []
        while len(block) > self._interval * self._step:  # the detector's buffer is short
            part, block = block.split(int(self._interval * self._step))
            outputs += self._process_part(part, final=False)
        return Block.join([*outputs, *self._process_part(block, final=final)])

    def diagnostics(self) -> Diagnostics:
        return self._log.diagnostics()

    def live_status(self) -> dict[str, CorrectionStatus]:
        return {"gradient": self._live_status}

    def restart(self) -> None:
        """Drop the template, and learn the next from later samples alone."""
        self._drop_template()
        self._lost = None
        self._history = self._empty_history(self._history.stop)

    @property
    def _margin(self) -> int:
        return margin(self.settings.shift_limit / self._step)

    @property
    def _capacity(self) -> int:
        return round((SEARCH_SPANS_SECONDS[-1] + 2) * self._rate) + 2 * self._margin

    def _empty_history(self, first: int) -> RingBuffer:
        return RingBuffer(self._capacity, len(self._columns), spare=self._interval, first=first)

    def _process_part(self, block: Block, final: bool) -> list[Block]:
        decimated = self._decimator.process(block, final=final)
        rack = Block(decimated.start, decimated.samples, decimated.flags, decimated.events)
        if not len(self._columns):
            return [rack]
        full_rate = block.samples if block.raw is None else block.raw
        self._stops.add(full_rate.take(self._probe_columns, axis=1), block.flags & _MISSING != 0)
        assert decimated.raw is not None
        raw = decimated.raw.take(self._columns, axis=1)
        outputs = []
        while len(rack):
            piece, rack = rack.split(self._unchanged_until(rack.start, rack.stop) - rack.start)
            outputs.append(self._correct(piece, raw[: len(piece)]))
            self._history.append(raw[: len(piece)])
            raw, now = raw[len(piece) :], piece.stop
            if not self._update and now == self._next_update(piece.start):
                self._start_update()
            if now == self._update.due:
                self._apply_update(self._update.take())
        return outputs or [rack]

    def _next_update(self, start: int) -> int:
        """The first sample after `start` at which an update is to be started or applied."""
        if self._update:
            return int(self._update.due)
        return self._template.due if self._template else self._next_search(start)

    def _next_search(self, start: int) -> int:
        return start + self._interval - start % self._interval

    def _unchanged_until(self, start: int, stop: int) -> int:
        """The sample up to which the correction holds. Ends the run if it stops at `start`."""
        stop = min(stop, self._next_update(start))
        if self._gated:
            until = self._gated.unchanged_until(start, stop)
            if not self._gated.has_ended:
                return until
            self._drop_template()
        if self._template:
            received = self._horizon(start - 1) + 1
            missing_edge = self._stops.first_missing_edge(received, self._horizon(stop - 1) + 1)
            if missing_edge is None:
                return stop
            known = next(n for n in range(start, stop) if self._horizon(n) >= missing_edge)
            if known > start:
                return known
            self._end_run(missing_edge)
        return min(stop, self._next_search(start))

    def _end_run(self, missing_edge: int) -> None:
        ahead, back = self._decimator.reach, self._decimator.reach_back
        last_edges = self._stops.edges_between(missing_edge - ahead - back - 1, missing_edge)
        if len(last_edges):
            self._hold_until = math.ceil((last_edges[-1] + back) / self._step)
        self._log.extend(missing_edge / self._input_rate)
        if self._update:  # it changes the template, which is kept
            self._update.take()
        self._drop_template()

    def _drop_template(self) -> None:
        if self._template:
            self._lost, self._lost_at = self._template, self._history.stop
        self._template = self._correction = self._gated = None
        self._update.discard()
        self._live_status = CorrectionStatus()

    def _correct(self, rack: Block, raw: Samples) -> Block:
        samples, flags = rack.samples.copy(), rack.flags.copy()
        if self._gated:  # the rack takes such a scan for a steady one, so its result is not used
            host = self._gated.correct(rack.start, raw)
            samples[:, self._columns] = raw if host is None else host
            flags &= _NOT_RACK_STATE & ~FLAG_DTYPE(_REMOVED)
            flags |= 0 if host is None else _REMOVED
            self._log.extend(min(rack.stop, self._gated.stop) / self._rate)
        elif self._correction:
            use_host = flags & _MISSING == 0
            if np.count_nonzero(use_host) < len(flags):
                self._correction.fill_missing(rack.start, raw, ~use_host)
            host = self._correction.correct(rack.start, raw)
            probed = (
                host.take(self._probe_places, axis=1),
                samples.take(self._probe_columns, axis=1),
            )
            self._correction.keep_residuals(rack.start, *probed, rack.flags)
            if not self._host_preferred:
                use_host &= flags & (_REMOVED | _LEFT) != _REMOVED
            if np.count_nonzero(use_host) == len(flags):
                samples[:, self._selection] = host
                flags[:] = flags & _NOT_RACK_STATE | _REMOVED
            else:
                rows = use_host.nonzero()[0]
                samples[rows[:, None], self._columns] = host[rows]
                flags[rows] = flags[rows] & _NOT_RACK_STATE | _REMOVED
            self._log.extend(rack.stop / self._rate)
        elif (held := self._hold_until - rack.start) > 0:
            # No template fits the decimator's ringing after a scan's last edges, so hold a value.
            rows = np.flatnonzero(flags[:held] & _REMOVED == 0)
            samples[rows[:, None], self._columns] = self._last_good[self._columns]
            flags[rows] |= _LEFT
        if self._low_latency and not (self._gated or self._correction):
            flags[flags & _REMOVED != 0] |= _LEFT
        if rack.stop > self._hold_until:
            self._last_good = samples[-1]
        self._residue.flag(rack.start, samples, flags)
        return Block(rack.start, samples, flags, rack.events)

    def _start_update(self) -> None:
        history = self._history.frozen()
        span = history.start / self._rate, history.stop / self._rate
        triggers = self._log.triggers_between(*span, late=False)
        update = TemplateUpdate(
            history, self._probes, self.settings, self._rate, self._step, triggers
        )
        if self._gated:
            if not (onsets := self._gated.take_onsets(history.stop - self._margin)):
                return
            job = partial(update.run_gated, self._gated.model.template, onsets)
        elif self._template:
            # Early on, what was taken for the period may have been only a slice.
            if recheck := history.stop >= self._recheck_at:
                self._recheck_at = 2 * history.stop - self._detected_at
            job = partial(update.run, self._template, recheck=recheck)
        elif update.has_recent_edges():
            is_recent = history.stop <= self._lost_at + 3 * self._interval
            job = partial(update.find, self._lost if is_recent else None)
        else:
            return
        self._update.start(job, update.ready_at)

    def _apply_update(self, result: UpdateResult) -> None:
        if self._template and self._correction:
            self._log.refine_period(self._template.mean_length / self._rate)
            self._host_preferred = self.settings.window > 0 or self._correction.is_as_good_as_rack()
        if result.model:
            self._use_model(result.model, result.onsets)
        elif result.renewed and result.slip:
            self._resume(result.renewed, result.slip)
        elif result.detected and self._is_still_scanning(result.detected.prediction.template):
            self._begin_run(result.detected)
        elif result.renewed:
            self._begin_cycle(result.renewed)
        else:
            self._drop_template()

    def _resume(self, prediction: Prediction, slip: float) -> None:
        until = self._history.stop + 2 * prediction.template.length
        self._stops.allow_slip(slip * self._step, until * self._step)
        if self._is_still_scanning(prediction.template):
            self._host_preferred, self._lost = True, None  # the rack has to learn again
            self._begin_cycle(prediction)

    def _use_model(self, model: VolumeModel, onsets: tuple[float, ...]) -> None:
        if self._gated:
            self._gated.model = model
        else:
            self._log.begin_gated([onset / self._rate for onset in onsets])
            self._gated = GatedCorrection(
                model, onsets[-1], self._history, self._stops, self._decimator, self._log
            )
        self._show(model.template, model.artifact)

    def _is_still_scanning(self, template: Template) -> bool:
        """Whether a new template's scan has continued while the template was computed."""
        length, received = template.length * self._step, self._horizon(self._history.stop - 1)
        self._stops.set_period(length, received)
        return self._stops.first_missing_edge(received - round(length), received + 1) is None

    def _begin_run(self, detected: DetectedRun) -> None:
        now, origin, period = self._history.stop, detected.origin, detected.period
        length = detected.prediction.template.length
        self._host_preferred = False
        self._detected_at, self._recheck_at = now, now + round(2 * length)
        self._begin_cycle(detected.prediction)
        first = round((origin - length) * self._step)
        edges = self._stops.edges_between(first, self._horizon(now - 1))
        times = edges / self._input_rate
        confirmed = min(times[edges >= origin * self._step], default=origin / self._rate)
        self._log.begin(times, float(confirmed), period.length / self._rate, period.slices)

    def _begin_cycle(self, prediction: Prediction) -> None:
        self._template = template = prediction.template
        self._correction = CycleCorrection(
            prediction, self._history, self._rate, track_gain=not self.settings.window
        )
        self._stops.set_period(template.length * self._step, self._horizon(self._history.stop - 1))
        self._show(template, prediction.artifact[: round(template.length)])

    def _show(self, template: Template, artifact: Samples) -> None:
        """Tell the monitor, and the search for residue, what is being subtracted."""
        self._residue.expect(artifact[:, self._probes])
        self._live_status = CorrectionStatus(
            artifact,
            self._columns.tolist(),
            template.averages,
            template.shift * self._step,
            template.correlation,
            rejected=not template.accepted,
        )
