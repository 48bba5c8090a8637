"""EKG/BCG Reduction: an average sweep, subtracted at each trigger (2.6.2 and 2.6.5)."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from quietbore.artifacts.pulse.baseline import Baseline
from quietbore.artifacts.pulse.maglink.averages import RollingAverage, dilation
from quietbore.artifacts.pulse.maglink.correlation import Match, PeakCorrelator
from quietbore.artifacts.pulse.maglink.rejection import RejectedBlocks
from quietbore.artifacts.pulse.maglink.report import Report
from quietbore.artifacts.pulse.maglink.triggers import trigger_column, trigger_source
from quietbore.config.maglink import MagLinkSettings, points
from quietbore.core.block import Block, Samples
from quietbore.core.diagnostics import CorrectionStatus, Diagnostics
from quietbore.core.events import Event, Kind, standing_beats
from quietbore.core.layout import Layout
from quietbore.core.ring import RingBuffer
from quietbore.core.stage import Stage

LIVE_WAIT_SECONDS, OFFLINE_WAIT_SECONDS = 0.35, 2.0  # for a trigger to become known
MIN_SWEEPS = 5  # an average of fewer holds too much EEG for the result to be trusted


@dataclass(frozen=True)
class Subtraction:
    """What is taken from the samples from `first` on, until the next subtraction starts."""

    first: int
    artifact: Samples
    trusted: bool = False


class PulseReduction(Stage):
    """Corrects each sweep from the start of its epoch up to the start of the next one's.

    Offline a sweep is part of the average that is taken from it; live, only earlier ones are.
    The output is held back by `delay` samples. A trigger known later than that allows for is
    corrected from then on.
    """

    def __init__(
        self, layout: Layout, settings: MagLinkSettings, *, live: bool, average: Samples | None
    ) -> None:
        self._settings, self._live = settings, live
        self._columns = settings.corrected_columns(layout)
        self._fixed = None if average is None else average[:, np.isin(layout.eeg, self._columns)]
        self._find_triggers = trigger_source(layout, settings)
        named = settings.column("correlation_channel", layout)
        column = trigger_column(layout, settings) if named is None else named
        self._correlation_column = column if settings.correlate else None
        self._correlator = PeakCorrelator(settings)
        self._shift_limit = 0 if self._correlation_column is None else settings.shift_limit
        self._start, self._end = points(settings.epoch_ms, layout.rate)
        self._interval = points(settings.correlation_ms, layout.rate)
        self.delay = self._delay(layout.rate)
        self._memory = self._end - min(self._start, self._interval[0]) + 2 * self._shift_limit
        self._baseline = Baseline(layout.rate, len(layout.names))
        self._piece = math.ceil(layout.rate)  # long blocks are taken a second at a time
        self._history = RingBuffer(self._memory + self.delay + self._piece, len(layout.names))
        self._rejected = RejectedBlocks(layout.rate)
        self._held = Block.of(0, np.zeros((0, len(layout.names))))
        self._triggers: list[Event] = []
        self._withdrawals: list[Event] = []
        self._averages: dict[int, RollingAverage] = {}
        self._unfinished: deque[tuple[int, RollingAverage]] = deque()  # accepted, still arriving
        self._subtractions: list[Subtraction] = []
        self._live_status = CorrectionStatus()
        self._report = Report(layout.rate, settings, self.delay if live else None)

    def process(self, block: Block, *, final: bool = False) -> Block:
        self._rejected.add(block)
        for event in self._find_triggers(block):
            self._add_event(event)
        ready, rest = [], block.with_events(())
        while len(rest) > self._piece:
            piece, rest = rest.split(self._piece)
            ready += self._advance(piece, final=False)
        ready += self._advance(rest, final=final)
        return Block.join(ready).with_events(block.events)

    def diagnostics(self) -> Diagnostics:
        return self._report.diagnostics()

    def live_status(self) -> dict[str, CorrectionStatus]:
        self._live_status.uncorrected = self._report.uncorrected
        return {"pulse": self._live_status}

    def _advance(self, piece: Block, *, final: bool) -> list[Block]:
        """Take in `piece`, and correct what is then due out."""
        self._history.append(self._baseline.remove(piece.samples))
        self._held = Block.join([self._held, piece])
        stop = max(self._history.stop - (0 if final else self.delay), self._held.start)
        ready = []
        while self._triggers and (due := self._due(self._triggers[0])) < stop:
            ready.append(self._release(due))
            if self._stands(trigger := self._triggers.pop(0)):
                self._open_sweep(round(trigger.index))
        ready.append(self._release(stop))
        self._finish_sweeps(min(stop + self.delay, self._history.stop))
        self._rejected.forget(stop - self._memory)
        self._withdrawals = [e for e in self._withdrawals if e.index >= stop - self._memory]
        return ready

    def _read(self, first: int, stop: int) -> Samples:
        """A copy of the baseline-free samples, with NaN beyond either end of the history."""
        samples = np.full((stop - first, self._history.rows.shape[1]), np.nan)
        start, end = max(first, self._history.start), min(stop, self._history.stop)
        if start < end:
            samples[start - first : end - first] = self._history.read(start, end)
        return samples

    def _delay(self, rate: float) -> int:
        """How far beyond the earliest start of a sweep the stream must have come."""
        ahead = round((LIVE_WAIT_SECONDS if self._live else OFFLINE_WAIT_SECONDS) * rate)
        if self._settings.dilate or not self._live:  # the whole epoch, and the trigger that ends it
            ahead += max(self._end, self._end - self._start) + self._shift_limit
        if self._correlation_column is not None:
            ahead = max(ahead, self._interval[1] + self._shift_limit)
        return max(ahead - self._start + self._shift_limit, 0)

    def _due(self, trigger: Event) -> int:
        """The output sample before which a trigger is dealt with."""
        earliest = round(trigger.index) + self._start - self._shift_limit
        return max(earliest, math.ceil(trigger.known) - self.delay, 0)

    def _add_event(self, event: Event) -> None:
        if event.kind is Kind.BEAT_WITHDRAWN:
            self._withdrawals.append(event)
        elif self._due(event) < round(event.index) + self._end:  # or else its epoch has gone out
            self._triggers.append(event)
            self._triggers.sort(key=lambda trigger: (self._due(trigger), trigger.index))

    def _stands(self, trigger: Event) -> bool:
        """Whether a trigger is known, and not withdrawn, when the next sample is due out."""
        now = self._held.start + self.delay
        if trigger.known > now:
            return False
        withdrawals = [event for event in self._withdrawals if event.known <= now]
        return trigger.kind is not Kind.BEAT or bool(standing_beats([trigger, *withdrawals]))

    def _open_sweep(self, trigger: int) -> None:
        now = min(self._held.start + self.delay, self._history.stop)
        length = self._end - self._start
        nothing = np.zeros((0, len(self._columns)))
        if self._rejected.mask(trigger + self._start, min(trigger + self._end, now)).any():
            self._subtractions.append(Subtraction(trigger + self._start, nothing))
            return
        match = self._match(trigger)
        self._report.add_sweep(trigger + match.shift, match)
        if not match.accepted and self._settings.remove_rejected:
            return
        if match.starts_class or match.group not in self._averages:
            self._averages[match.group] = RollingAverage(self._settings.averages)
        first, average = trigger + match.shift + self._start, self._averages[match.group]
        if self._live:
            self._finish_sweeps(now)
        if match.accepted:
            self._unfinished.append((first, average))
        if not self._live:
            self._finish_sweeps(first + length)
        if self._fixed is not None:
            artifact, trusted = self._fixed, True
        else:
            artifact = average.mean() if average else nothing
            trusted = len(average) >= min(MIN_SWEEPS, self._settings.averages)
        self._live_status = CorrectionStatus(
            artifact,
            list(self._columns),
            len(average),
            match.shift,
            match.correlation,
            rejected=not match.accepted,
        )
        if self._settings.dilate:
            artifact = self._dilated(artifact, first)
        self._subtractions.append(Subtraction(first, artifact, trusted))

    def _match(self, trigger: int) -> Match:
        if self._correlation_column is None:
            return Match()
        first, last = self._interval
        trace = self._read(trigger + first - self._shift_limit, trigger + last + self._shift_limit)
        return self._correlator.match(trace[:, self._correlation_column].copy())

    def _finish_sweeps(self, now: int) -> None:
        """Average in the accepted sweeps that end by sample `now`."""
        length = self._end - self._start
        while self._unfinished and self._unfinished[0][0] + length <= now:
            first, average = self._unfinished.popleft()
            if not self._rejected.mask(first, first + length).any():
                average.add(self._read(first, first + length)[:, self._columns])

    def _dilated(self, artifact: Samples, first: int) -> Samples:
        """The artifact, scaled to fit the part of the sweep that it will be taken from."""
        later = [round(t.index) + self._start for t in self._triggers if self._stands(t)]
        stop = max(min([first + len(artifact), *later]), first)
        sweep = self._read(first, stop)[:, self._columns]
        return artifact * dilation(artifact[: len(sweep)], sweep)

    def _release(self, stop: int) -> Block:
        block, self._held = self._held.split(stop - self._held.start)
        artifact = np.zeros((len(block), len(self._columns)))
        trusted = np.zeros(len(block), bool)
        for subtraction in self._subtractions:
            ages = np.arange(block.start, block.stop) - subtraction.first
            inside = (ages >= 0) & (ages < len(subtraction.artifact))
            artifact[ages >= 0], trusted[ages >= 0] = 0, False
            artifact[inside] = subtraction.artifact[ages[inside]]
            trusted[inside] = subtraction.trusted
        while len(self._subtractions) > 1 and self._subtractions[1].first <= block.stop:
            del self._subtractions[0]
        rejected = self._rejected.mask(block.start, block.stop)
        artifact[rejected] = 0
        self._report.add_output(trusted & ~rejected)
        samples = block.samples.copy()
        samples[:, self._columns] -= artifact
        return replace(block, samples=samples)
