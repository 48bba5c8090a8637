"""The live stage: it decimates, and puts its own correction in place of the rack's."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from quietbore.artifacts.gradient.live.correction import CycleCorrection
from quietbore.artifacts.gradient.live.decimation import RackDecimator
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
)
from quietbore.config.gradient import GradientSettings
from quietbore.core.background import BackgroundFit
from quietbore.core.block import Block, Samples
from quietbore.core.diagnostics import CorrectionStatus, Diagnostics
from quietbore.core.events import Kind
from quietbore.core.flags import FLAG_DTYPE, SampleFlag
from quietbore.core.layout import Layout
from quietbore.core.ring import RingBuffer
from quietbore.core.stage import Stage

MAX_PROBES = 16  # channels by which the scan is found and watched

_REMOVED, _LEFT, _MISSING = (
    SampleFlag.GRADIENT_REMOVED.value,
    SampleFlag.GRADIENT_LEFT.value,
    SampleFlag.MISSING.value,
)
_RACK_STATE = FLAG_DTYPE(SampleFlag.GRADIENT_LEFT | SampleFlag.SCAN_STOPPED)


class LiveGradientRemover(Stage):
    """Takes the rack's blocks, with `raw`, and gives corrected ones at the output rate.

    It looks ahead no further than its decimator does. Its timing comes from the signal, so the
    triggers matter only to the rack and the report. It learns on a worker thread, and takes the
    result at a sample that is fixed beforehand, so the output never depends on how long that took.
    """

    def __init__(self, layout: Layout, output_rate: float, settings: GradientSettings) -> None:
        self._input_rate, self._rate, self.settings = layout.rate, output_rate, settings
        self._decimator = RackDecimator(layout, output_rate)
        self._step, self._horizon = self._decimator.step, self._decimator.horizon
        self._width = len(layout.names)
        self._columns = np.flatnonzero([name not in settings.skip for name in layout.names])
        eeg = [n for n, column in enumerate(self._columns) if column in layout.eeg]
        probes = eeg or list(range(len(self._columns)))
        self._probes = probes[:: math.ceil(len(probes) / MAX_PROBES) or 1]
        self._probe_columns = self._columns[self._probes]
        self._tick = round(SEARCH_EVERY_SECONDS * output_rate)
        self._history = self._empty_history(0)
        self._stop_detector = ScanStopDetector(
            math.ceil((self._capacity + 5 * self._tick) * self._step)
        )
        self._log = RunLog()
        self._update: BackgroundFit[UpdateResult] = BackgroundFit("gradient")
        self._template: Template | None = None
        self._cycle: CycleCorrection | None = None
        self._live_status = CorrectionStatus()
        self._leads = False  # whether the host's correction goes before the rack's
        self._found = self._review = self._seam_stop = 0
        self._last = np.zeros(self._width)

    def process(self, block: Block, *, final: bool = False) -> Block:
        self._log.triggers += [
            event.index / self._input_rate for event in block.events if event.kind is Kind.TRIGGER
        ]
        outputs = []
        while len(block) > self._tick * self._step:  # the watchdog's memory is short
            part, block = block.split(int(self._tick * self._step))
            outputs += self._take(part, final=False)
        return Block.join([*outputs, *self._take(block, final=final)])

    def diagnostics(self) -> Diagnostics:
        return self._log.diagnostics()

    def live_status(self) -> dict[str, CorrectionStatus]:
        return {"gradient": self._live_status}

    def restart(self) -> None:
        """Drop the template, and learn the next from later samples alone."""
        self._drop()
        self._history = self._empty_history(self._history.stop)

    @property
    def _capacity(self) -> int:
        reach = margin(self.settings.shift_limit / self._step)
        return round((SEARCH_SPANS_SECONDS[-1] + 2) * self._rate) + 2 * reach

    def _empty_history(self, first: int) -> RingBuffer:
        return RingBuffer(self._capacity, len(self._columns), spare=self._tick, first=first)

    def _take(self, block: Block, final: bool) -> list[Block]:
        both = self._decimator.take(block, final=final)
        rack = Block(both.start, both.samples, both.flags, both.events)
        if not len(self._columns):
            return [rack]
        wide = block.samples if block.raw is None else block.raw
        self._stop_detector.add(wide.take(self._probe_columns, axis=1), block.flags & _MISSING != 0)
        assert both.raw is not None
        raw = both.raw.take(self._columns, axis=1)
        outputs = []
        while len(rack):
            piece, rack = rack.split(self._steady_until(rack.start, rack.stop) - rack.start)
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
        return self._template.due if self._template else self._next_tick(start)

    def _next_tick(self, start: int) -> int:
        return start + self._tick - start % self._tick

    def _steady_until(self, start: int, stop: int) -> int:
        """How far the present correction holds. If the scan stops at `start`, it is dropped."""
        stop = min(stop, self._next_update(start))
        if self._template:
            seen = self._horizon(start - 1) + 1
            absence = self._stop_detector.first_missing_edge(seen, self._horizon(stop - 1) + 1)
            if absence is None:
                return stop
            known = next(n for n in range(start, stop) if self._horizon(n) >= absence)
            if known > start:
                return known
            self._stop(absence)
        return min(stop, self._next_tick(start))

    def _stop(self, absence: int) -> None:
        reach = self._decimator.reach
        last_edges = self._stop_detector.edges_between(absence - 2 * reach - 1, absence)
        if len(last_edges):
            self._seam_stop = math.ceil((last_edges[-1] + reach) / self._step)
        self._log.extend(absence / self._input_rate)
        self._drop()

    def _drop(self) -> None:
        self._template = self._cycle = None
        self._update.discard()
        self._live_status = CorrectionStatus()

    def _correct(self, rack: Block, raw: Samples) -> Block:
        samples, flags = rack.samples.copy(), rack.flags.copy()
        if self._cycle:
            yields = flags & _MISSING == 0
            if not yields.all():
                self._cycle.mend(rack.start, raw, ~yields)
            own = self._cycle.correct(rack.start, raw)
            probed = own.take(self._probes, axis=1), samples.take(self._probe_columns, axis=1)
            self._cycle.compare(rack.start, *probed, rack.flags)
            if not self._leads:
                yields &= flags & (_REMOVED | _LEFT) != _REMOVED
            rows = yields.nonzero()[0]
            if len(self._columns) == self._width:
                samples[rows] = own[rows]
            else:
                samples[rows[:, None], self._columns] = own[rows]
            flags[rows] = flags[rows] & ~_RACK_STATE | _REMOVED
            self._log.extend(rack.stop / self._rate)
        elif (seam := self._seam_stop - rack.start) > 0:
            # No template fits the filter's response to a scan's last edges.
            rows = np.flatnonzero(flags[:seam] & _REMOVED == 0)
            samples[rows[:, None], self._columns] = self._last[self._columns]
            flags[rows] |= _LEFT
        if rack.stop > self._seam_stop:
            self._last = samples[-1]
        return Block(rack.start, samples, flags, rack.events)

    def _start_update(self) -> None:
        history = self._history.frozen()
        update = TemplateUpdate(
            history, self._probes, self.settings, self._rate, self._step, self._log
        )
        if not self._template and not update.looks_like_a_scan():
            return
        # Early on, what was taken for the period may have been only a slice.
        if review := history.stop >= self._review:
            self._review = 2 * history.stop - self._found
        self._update.start(partial(update.run, self._template, review=review), update.ready_at)

    def _apply_update(self, result: UpdateResult) -> None:
        if self._template and self._cycle:
            self._log.refine(self._template.mean_length / self._rate)
            self._leads = bool(self.settings.window or self._cycle.did_better())
        if result.found and self._goes_on(result.found.prediction.template):
            self._adopt(result.found)
        elif result.renewed:
            self._begin_cycle(result.renewed)
        else:
            self._drop()

    def _goes_on(self, template: Template) -> bool:
        """Whether a new template's scan has not stopped in the meantime."""
        length, seen = template.length * self._step, self._horizon(self._history.stop - 1)
        self._stop_detector.expect(length, seen)
        return self._stop_detector.first_missing_edge(seen - round(length), seen + 1) is None

    def _adopt(self, detected: DetectedRun) -> None:
        now, length, origin = (
            self._history.stop,
            detected.prediction.template.length,
            detected.origin,
        )
        self._leads, self._found, self._review = False, now, now + round(2 * length)
        self._begin_cycle(detected.prediction)
        first = round((origin - length) * self._step)
        edges = self._stop_detector.edges_between(first, self._horizon(now - 1))
        times = edges / self._input_rate
        sure = min(times[edges >= origin * self._step], default=origin / self._rate)
        self._log.begin(
            times, float(sure), detected.period.length / self._rate, detected.period.slices
        )

    def _begin_cycle(self, prediction: Prediction) -> None:
        self._template = template = prediction.template
        self._cycle = CycleCorrection(
            prediction, self._history, self._rate, follow=not self.settings.window
        )
        self._stop_detector.expect(
            template.length * self._step, self._horizon(self._history.stop - 1)
        )
        self._live_status = CorrectionStatus(
            prediction.artifact[: round(template.length)],
            self._columns.tolist(),
            template.averages,
            template.slip * self._step,
            template.correlation,
            rejected=not template.accepted,
        )
