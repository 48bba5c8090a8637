"""The live stage: it decimates, and puts its own correction in place of the rack's."""

from __future__ import annotations

import math

import numpy as np

from quietbore.protocol import Flag
from quietbore.stages.block import Block, Findings, Flags, Kind, Layout, Samples, Stage
from quietbore.stages.canceller.settings import GradientSettings
from quietbore.stages.decimate import REACH, Decimator
from quietbore.stages.gradient.live.cycle import Cycle
from quietbore.stages.gradient.live.log import RunLog
from quietbore.stages.gradient.live.past import Past
from quietbore.stages.gradient.live.search import STRETCHES_S, matching_cycles, recent_period
from quietbore.stages.gradient.live.template import UNRELATED, Template, margin
from quietbore.stages.gradient.live.watchdog import Watchdog
from quietbore.stages.gradient.period import Period, is_steep

SEARCH_EVERY_S = 0.5
SHORTEST_CYCLE_S, SHORTEST_SWEEP_S = 0.9, 0.2  # for the refined template, and a rolling window
MOST_PROBES = 16  # channels by which the scan is found and watched
SURPRISE = 4  # times the last cycle's mismatch
SAME_PERIOD = 0.02  # samples
WARM_UP_S, SPOILT_S = 0.1, 10.0  # of the rack's baseline, and of a template that began within that

_CORRECTED, _LEARNING, _MISSING = Flag.CORRECTED.value, Flag.LEARNING.value, Flag.MISSING.value
_RACK_STATE = np.uint8(Flag.LEARNING | Flag.STOPPED)


class LiveRefiner(Stage):
    """Takes the rack's blocks, with `raw`, and gives corrected ones at the output rate.

    It looks ahead no further than its decimator does. Its timing comes from the signal, so the
    triggers matter only to the rack and the report.
    """

    def __init__(self, layout: Layout, output_rate: float, settings: GradientSettings) -> None:
        self._input_rate, self._rate, self._settings = layout.rate, output_rate, settings
        self._decimator = Decimator(layout.rate, output_rate)
        self._step = layout.rate / output_rate
        self._reach = 0 if self._step == 1 else math.floor(REACH * self._step)
        self._columns = np.flatnonzero([name not in settings.skip for name in layout.names])
        eeg = [n for n, column in enumerate(self._columns) if column in layout.eeg]
        probes = eeg or list(range(len(self._columns)))
        self._probes = probes[:: math.ceil(len(probes) / MOST_PROBES) or 1]
        self._probe_columns = self._columns[self._probes]
        self._tick = round(SEARCH_EVERY_S * output_rate)
        self._margin = margin(settings.shift_limit / self._step)
        capacity = round((STRETCHES_S[-1] + 2) * output_rate) + 2 * self._margin
        self._past = Past(capacity, len(self._columns))
        self._watchdog = Watchdog(math.ceil((capacity + 4 * self._tick) * self._step))
        self._log = RunLog()
        self._template: Template | None = None
        self._cycle: Cycle | None = None
        self._leads = False  # whether the host's correction goes before the rack's
        self._found = self._review = self._seam_stop = self._spoilt_stop = 0
        self._last = np.zeros(len(layout.names))

    def process(self, block: Block, *, final: bool = False) -> Block:
        self._log.triggers += [
            event.index / self._input_rate for event in block.events if event.kind is Kind.TRIGGER
        ]
        outputs = []
        while len(block) > self._tick * self._step:  # the watchdog's memory is short
            part, block = block.split(int(self._tick * self._step))
            outputs += self._take(part, final=False)
        return Block.join([*outputs, *self._take(block, final=final)])

    def findings(self) -> Findings:
        return self._log.findings()

    def _take(self, block: Block, final: bool) -> list[Block]:
        wide = block.samples if block.raw is None else block.raw
        both = Block(
            block.start, np.hstack([block.samples, wide]), self._rack_flags(block), block.events
        )
        both = self._decimator.process(both, final=final)
        width = wide.shape[1]
        rack = Block(both.start, both.samples[:, :width], both.flags, both.events)
        if not len(self._columns):
            return [rack]
        self._watchdog.add(wide[:, self._probe_columns], block.flags & _MISSING != 0)
        raw = both.samples[:, width + self._columns]
        outputs = []
        while len(rack):
            piece, rack = rack.split(self._steady_until(rack.start, rack.stop) - rack.start)
            outputs.append(self._correct(piece, raw[: len(piece)]))
            self._past.append(raw[: len(piece)])
            raw = raw[len(piece) :]
            if self._template and piece.stop == self._template.due:
                self._learn(self._template)
            elif not self._template and piece.stop % self._tick == 0:
                self._search()
        return [*outputs, rack]

    def _rack_flags(self, block: Block) -> Flags:
        """A template that the rack began before it had a baseline does not count as correcting."""
        warming = block.flags[: max(round(WARM_UP_S * self._input_rate) - block.start, 0)]
        if (warming & _LEARNING).any():
            self._spoilt_stop = round(SPOILT_S * self._input_rate)
        flags = block.flags.copy()
        spoilt = flags[: max(self._spoilt_stop - block.start, 0)]
        spoilt[spoilt & _CORRECTED != 0] |= _LEARNING
        return flags

    def _horizon(self, index: int) -> int:
        """The last input sample that is in by the time of an output sample."""
        step = self._decimator.step
        return index * step.numerator // step.denominator + self._reach

    def _steady_until(self, start: int, stop: int) -> int:
        """How far the present correction holds. If the scan stops at `start`, it is dropped."""
        if self._template:
            stop = min(stop, self._template.due)
            seen = self._horizon(start - 1) + 1
            absence = self._watchdog.first_absence(seen, self._horizon(stop - 1) + 1)
            if absence is None:
                return stop
            known = next(n for n in range(start, stop) if self._horizon(n) >= absence)
            if known > start:
                return known
            self._stop(absence)
        return min(stop, start + self._tick - start % self._tick)

    def _stop(self, absence: int) -> None:
        last_edges = self._watchdog.edges_between(absence - 2 * self._reach - 1, absence)
        if len(last_edges):
            self._seam_stop = math.ceil((last_edges[-1] + self._reach) / self._step)
        self._log.extend(absence / self._input_rate)
        self._template = self._cycle = None

    def _correct(self, rack: Block, raw: Samples) -> Block:
        samples, flags = rack.samples.copy(), rack.flags.copy()
        if self._cycle:
            own = self._cycle.correct(rack.start, raw)
            self._cycle.compare(own[:, self._probes], samples[:, self._probe_columns], rack.flags)
            stands = (flags & (_CORRECTED | _LEARNING) == _CORRECTED) & (not self._leads)
            rows = np.flatnonzero(~stands & (flags & _MISSING == 0))
            samples[rows[:, None], self._columns] = own[rows]
            flags[rows] = flags[rows] & ~_RACK_STATE | _CORRECTED
            self._log.extend(rack.stop / self._rate)
        elif (seam := self._seam_stop - rack.start) > 0:
            # No template fits the filter's response to a scan's last edges.
            rows = np.flatnonzero(flags[:seam] & _CORRECTED == 0)
            samples[rows[:, None], self._columns] = self._last[self._columns]
            flags[rows] |= _LEARNING
        if rack.stop > self._seam_stop:
            self._last = samples[-1]
        return Block(rack.start, samples, flags, rack.events)

    def _learn(self, template: Template) -> None:
        before, now = template.mismatch, self._past.stop
        template.learn()
        self._log.refine(template.mean_length / self._rate)
        self._leads = bool(self._settings.window or (self._cycle and self._cycle.did_better()))
        if min(before, template.mismatch) > UNRELATED:
            self._template = self._cycle = None
            return
        # Early on, what was taken for the period may have been only a slice.
        if now >= self._review or template.mismatch > SURPRISE * before:
            self._review = 2 * now - self._found
            self._search()
        if self._template is template:
            self._begin_cycle(template)

    def _search(self) -> None:
        """Start a new template if the past shows a period that the present one does not fit."""
        past, rate, now = self._past, self._rate, self._past.stop
        if not is_steep(past.read(max(now - self._tick, 0), now)[:, self._probes], rate):
            return
        period = recent_period(past.read(past.start, now, self._probes), rate)
        if period is None:
            return
        if self._template:
            misfit = abs(math.remainder(self._template.length, period.length))
            if misfit < SAME_PERIOD or period.mismatch > self._template.mismatch / 2:
                return
        length, stop = period.length, now - self._margin
        if period.slices == 1:
            times = past.start / rate, stop / rate
            length *= self._log.periods_per_trigger(length / rate, *times)
        shortest = SHORTEST_SWEEP_S if self._settings.window else SHORTEST_CYCLE_S
        length *= math.ceil(shortest * rate / length)
        count = matching_cycles(past, past.start + self._margin, stop, length)
        if count < 2:
            return
        origin = stop - count * length
        template = Template(past, origin, length, self._settings, rate, self._step)
        for _ in range(count - 1):
            template.learn()
        if template.is_ready:
            self._adopt(template, period, origin)

    def _adopt(self, template: Template, period: Period, origin: float) -> None:
        """Correct with a new template, unless its scan has stopped in the meantime."""
        now, length = self._past.stop, template.length * self._step
        seen = self._horizon(now - 1)
        self._watchdog.expect(length, seen)
        if self._watchdog.first_absence(seen - round(length), seen + 1) is not None:
            return
        self._template, self._leads = template, False
        self._found, self._review = now, now + round(2 * template.length)
        self._begin_cycle(template)
        edges = self._watchdog.edges_between(round(origin * self._step - length), seen)
        times = edges / self._input_rate
        sure = min(times[edges >= origin * self._step], default=origin / self._rate)
        self._log.begin(times, float(sure), period.length / self._rate, period.slices)

    def _begin_cycle(self, template: Template) -> None:
        self._cycle = Cycle(template, self._past, self._rate, follow=not self._settings.window)
        self._watchdog.expect(template.length * self._step, self._horizon(self._past.stop - 1))
