"""The runs that were detected, for the sidecar and the warnings. Times are in seconds."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from quietbore.artifacts.gradient.bursts import describe_gated
from quietbore.artifacts.gradient.trigger_trains import (
    MIN_VOLUME_SECONDS,
    trigger_faults,
    trigger_warnings,
)
from quietbore.core.diagnostics import Diagnostics

JITTER_SECONDS = 0.003  # more reports fewer unsteady triggers as faults, and misses more real ones
LEAD_SECONDS = 0.02  # by which a trigger may precede its artifact; more may take the last run's


@dataclass
class _Run:
    start: float
    stop: float
    period: float
    slices: int
    onsets: list[float] = field(default_factory=list)  # of a gated run's volumes


class RunLog:
    """The runs that the signal showed, and how well the triggers kept to them."""

    def __init__(self) -> None:
        self._triggers: list[tuple[float, bool]] = []
        self._runs: list[_Run] = []

    def begin(
        self, edges: NDArray[np.float64], confirmed: float, period: float, slices: int
    ) -> None:
        """Record a run that was under way at time `confirmed`, and began at one of the `edges`.

        It replaces any earlier entries for the same run.
        """
        start = confirmed
        while self._runs and (last := self._runs[-1]).stop > confirmed - period:
            resumed = abs(last.period - period) < JITTER_SECONDS
            if not resumed and (last.stop < confirmed or last.start < confirmed - 2 * period):
                break
            start = min(start, self._runs.pop().start)
        earliest = self._runs[-1].stop + LEAD_SECONDS if self._runs else 0.0
        start = max(float(edges[edges >= earliest].min(initial=start)), earliest)
        self._runs.append(_Run(start, start, period, slices))

    def begin_gated(self, onsets: list[float]) -> None:
        """The same for a run with no period, whose slices may have been taken for runs."""
        self._runs = [run for run in self._runs if run.stop < onsets[0]]
        self._runs.append(_Run(onsets[0], onsets[-1], 0.0, 0, onsets))

    def add_onset(self, onset: float) -> None:
        self._runs[-1].onsets.append(onset)

    def extend(self, stop: float) -> None:
        self._runs[-1].stop = stop

    def refine_period(self, cycle: float) -> None:
        """Correct the last run's period from `cycle`, which is a whole number of periods."""
        run = self._runs[-1]
        run.period = cycle / round(cycle / run.period)

    def add_trigger(self, time: float, *, late: bool) -> None:
        self._triggers.append((time, late))

    def triggers_between(self, start: float, stop: float, *, late: bool) -> NDArray[np.float64]:
        """In order. When a `late` one became known is not recorded, so no output may rest on it."""
        times = np.sort([time for time, is_late in self._triggers if late or not is_late])
        return times[(times > start - LEAD_SECONDS) & (times < stop)]

    def diagnostics(self) -> Diagnostics:
        runs = [self._describe(run) for run in self._runs]
        notes = [
            f"Nothing shows where a volume ends in the run from {run['start_s']:.1f} s, so each "
            "slice was taken for a volume. That is not the scanner's TR."
            for run in runs
            if run.get("volumes_unknown")
        ]
        return Diagnostics({"runs": runs}, notes, trigger_warnings(runs))

    def _describe(self, run: _Run) -> dict[str, Any]:
        if run.onsets:
            return describe_gated(run.onsets)
        triggers = self.triggers_between(run.start, run.stop, late=True)
        count = periods_per_trigger(run.period, triggers)
        # Where the signal shows only slices, the triggers say what a volume is.
        tr, slices = (count * run.period, count) if run.slices == 1 else (run.period, run.slices)
        lost, spurious = trigger_faults(triggers / tr, JITTER_SECONDS / tr)
        return {
            "start_s": round(run.start, 3),
            "volumes": math.ceil((run.stop - run.start) / tr - 0.1),
            "tr_s": round(tr, 7),
            "slices": slices,
            "lost_triggers_s": [round(volumes * tr, 4) for volumes in lost],
            "spurious_triggers_s": [round(volumes * tr, 4) for volumes in spurious],
        } | ({"volumes_unknown": True} if slices == 1 and tr < MIN_VOLUME_SECONDS else {})


def periods_per_trigger(period: float, triggers: NDArray[np.float64]) -> int:
    """1, unless the triggers are evenly spaced at a multiple of `period`."""
    if len(triggers) < 2:
        return 1
    interval = float(np.quantile(np.diff(triggers), 0.5, method="lower"))
    count = max(round(interval / period), 1)
    return count if abs(count * period - interval) < JITTER_SECONDS else 1
