"""Detecting every run in a recording: first at the triggers, then from the signal alone."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from quietbore.artifacts.gradient.bursts import describe_gated
from quietbore.artifacts.gradient.offline.alignment import MAX_SLIP, MIN_VOLUMES, Run, VolumeAligner
from quietbore.artifacts.gradient.offline.disk import release_pages
from quietbore.artifacts.gradient.offline.gain import MIN_STEP
from quietbore.artifacts.gradient.offline.gated import gated_runs
from quietbore.artifacts.gradient.period import Period, find_period, has_steep_edges, high_band
from quietbore.artifacts.gradient.trigger_trains import (
    GROUP_SECONDS,
    JITTER_SECONDS,
    MIN_VOLUME_SECONDS,
    TriggerTrain,
    find_trigger_trains,
    trigger_faults,
    trigger_warnings,
)
from quietbore.config.gradient import GradientSettings
from quietbore.core.block import Samples
from quietbore.core.columns import spread
from quietbore.core.diagnostics import Diagnostics
from quietbore.core.layout import Layout
from quietbore.dsp.interpolate import resample

WINDOWS_SECONDS = (48.0, 16.0, 6.0)  # long ones find sparse sequences, and short ones brief runs
MIN_WINDOW_SECONDS = 1.0  # shorter searches smaller gaps between runs, on less evidence
MAX_PATTERN, PATTERN_PROBES = 8, 4  # volumes, and the channels that are compared
PATTERN_RATIO = 10.0  # of the power by which neighbours differ, to that a pattern apart
MAX_VOLUMES_PER_MARKER = 4  # more allows sparser markers, but may take slices for volumes


class RunDetector:
    """The `runs` in `samples`, in order of time. `triggers` count samples at `input_rate`."""

    def __init__(
        self,
        samples: Samples,
        layout: Layout,
        settings: GradientSettings,
        triggers: Sequence[int],
        input_rate: float,
    ) -> None:
        self.runs: list[Run] = []
        self._samples, self._rate, self._settings = samples, layout.rate, settings
        self._columns = list(layout.eeg or range(len(layout.names)))
        self._scale = layout.rate / input_rate
        self._triggers = np.array(triggers) * self._scale
        self._aligner = VolumeAligner(
            samples, settings.shift_limit * self._scale, settings.correlation_threshold / 100
        )
        self._slices: dict[int, int | None] = {}  # by each run's start
        self._grouped_starts: list[int] = []  # of runs whose volumes could not be told apart
        if not settings.duration_ms:
            for run in gated_runs(samples, self._columns, layout.rate):
                self._add(run, None)
        for train in find_trigger_trains(triggers, input_rate, settings):
            self._search_at_markers(train)
        self._search_at_uneven_markers()
        for seconds in WINDOWS_SECONDS:
            for window in self._windows(round(seconds * layout.rate)):
                self._search_window(window)

    def diagnostics(self) -> Diagnostics:
        runs = [self._describe(run) for run in self.runs]
        found = Diagnostics({"runs": runs}, warnings=trigger_warnings(runs))
        found.notes += [
            f"Nothing shows where a volume ends in the run from {start / self._rate:.1f} s, so its "
            f"slices were taken about {GROUP_SECONDS:g} s at a time. That is not the scanner's TR."
            for start in self._grouped_starts
        ]
        return found

    def _search_at_markers(self, train: TriggerTrain) -> None:
        offset = self._settings.start_offset_ms / 1000 * self._rate
        spacing = train.period * self._scale
        for number in train.marked:
            onset = train.onset * self._scale + offset + number * spacing
            if free := self._free_around(onset + spacing / 2):
                first = max(round(onset), 0)
                measured = self._period(range(first, min(first + round(2.5 * spacing), free.stop)))
                period = self._volume_period(train, measured)
                slices = round(measured.slices * period / measured.length) if measured else None
                pattern = 1 if self._settings.duration_ms else self._pattern(onset, period, free)
                run = self._aligner.find_run(onset, pattern * period, free)
                self._add(run and replace(run, pattern=pattern), slices)

    def _search_at_uneven_markers(self) -> None:
        """Where the TR varies by too little to leave a silence, or only the markers do."""
        for first in range(len(self._triggers) - MIN_VOLUMES):
            intervals = np.diff(self._triggers[first : first + MIN_VOLUMES + 1])
            onset, period = float(self._triggers[first]), float(np.median(intervals))
            free = self._free_around(onset + period / 2)
            if free and np.ptp(intervals) < MAX_SLIP and period > MIN_VOLUME_SECONDS * self._rate:
                volume = self._samples[round(onset) : round(onset + period), self._columns]
                if has_steep_edges(volume, self._rate):
                    self._add(self._aligner.find_run(onset, period, free), None)

    def _pattern(self, onset: float, period: float, free: range) -> int:
        """After how many volumes the artifact repeats, as tag and control do in spin labelling."""
        count = min(int((free.stop - onset) / period), MIN_VOLUMES * MAX_PATTERN)
        first, size = math.floor(onset), min(math.ceil(count * period), free.stop)
        probes = spread(self._columns, PATTERN_PROBES)
        signal = self._samples[max(first, 0) : first + size + 1][:, probes]
        starts = onset - max(first, 0) + period * np.arange(count)
        volumes = np.array([high_band(resample(signal, at, round(period))) for at in starts])
        changes = [
            np.sum((volumes[lag:] - volumes[:-lag]) ** 2, axis=(1, 2))[: 2 * MAX_PATTERN]
            for lag in range(1, count // MIN_VOLUMES + 1)
        ]
        if len(changes) < 2:
            return 1
        # One odd volume, or the run's end, is no pattern; one in each few volumes is.
        typical = np.array([np.quantile(each, 0.8) for each in changes])
        breathing = MIN_STEP**2 * np.sum(volumes[0] ** 2)
        if typical[0] <= max(PATTERN_RATIO * typical.min(), breathing):
            return 1
        return 1 + int(np.argmax(typical <= 2 * typical.min()))

    def _volume_period(self, train: TriggerTrain, measured: Period | None) -> float:
        """The markers' period, unless the signal shows that they are not one to a volume."""
        spacing = train.period * self._scale
        if (
            self._settings.duration_ms
            or not measured
            or measured.length < MIN_VOLUME_SECONDS * self._rate
        ):
            return spacing
        volumes = round(spacing / measured.length)
        fits = volumes <= MAX_VOLUMES_PER_MARKER and abs(volumes * measured.length - spacing) < 1
        return spacing / volumes if fits else spacing

    def _search_window(self, window: range) -> None:
        if not (measured := self._period(window)):
            return
        group = round(GROUP_SECONDS * self._rate / measured.length) if measured.slices == 1 else 1
        period, free = measured.length * group, self._free_around(window.start)
        run = self._aligner.find_run(max(window.stop - 1.5 * period, window.start), period, free)
        # Now that its start is known, the volumes can be counted from there.
        run = run and (self._aligner.find_run(run.start + run.period, run.period, free) or run)
        self._add(run, measured.slices * group)
        if run and group > 1:
            self._grouped_starts.append(run.start)

    def _add(self, run: Run | None, slices: int | None) -> None:
        if run:
            self.runs = sorted([*self.runs, run], key=lambda run: run.start)
            self._slices[run.start] = self._settings.slices if self._settings.slices > 1 else slices

    def _period(self, window: range) -> Period | None:
        release_pages()
        return find_period(self._samples[window.start : window.stop, self._columns], self._rate)

    def _free_around(self, sample: float) -> range:
        """The stretch between runs that holds `sample`. It is empty if a run does."""
        first = max([0, *(run.stop for run in self.runs if run.start <= sample)])
        stop = min([len(self._samples), *(run.start for run in self.runs if run.start > sample)])
        return range(first, stop) if first <= sample < stop else range(0)

    def _windows(self, size: int) -> Iterator[range]:
        """Overlapping stretches that no run has claimed yet."""
        at = 0
        while at < len(self._samples):
            if not (free := self._free_around(at)):
                at = min(run.stop for run in self.runs if run.stop > at)
                continue
            stop = min(at + size, free.stop)
            if stop - at >= MIN_WINDOW_SECONDS * self._rate:
                yield range(max(stop - size, free.start), stop)
            at = stop if stop == free.stop else at + size // 4

    def _describe(self, run: Run) -> dict[str, Any]:
        if run.duration:
            return describe_gated((run.onsets / self._rate).tolist())
        period = run.period / run.pattern
        tolerance = JITTER_SECONDS * self._rate + 1.5 * self._scale + 2 * self._aligner.shift_limit
        tolerance += np.abs(np.diff(run.onsets) - run.period).max()  # any slip
        # A trigger comes a little before its artifact.
        lead = min(MIN_VOLUME_SECONDS * self._rate, run.period / 2)
        first = max(
            [run.start - lead, *(r.stop - tolerance for r in self.runs if r.stop <= run.start)]
        )
        markers = self._triggers[
            (self._triggers >= first) & (self._triggers < run.stop - tolerance)
        ]
        # In volumes of the run's own timing, since slips add up.
        onsets = np.r_[run.onsets[0] - run.period, run.onsets, run.onsets[-1] + run.period]
        counts = run.pattern * np.arange(len(onsets))
        faults = trigger_faults(np.interp(markers, onsets, counts), tolerance / period)
        lost, spurious = (np.interp(each, counts, onsets) / self._rate for each in faults)
        return {
            "start_s": round(run.start / self._rate, 3),
            "volumes": math.ceil((run.stop - run.start) / period - 0.1),
            "tr_s": round(period / self._rate, 7),
            "slices": self._slices[run.start],
            "lost_triggers_s": lost.round(4).tolist(),
            "spurious_triggers_s": spurious.round(4).tolist(),
        } | ({"volumes_unknown": True} if run.start in self._grouped_starts else {})
