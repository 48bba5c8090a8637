"""Finding the scanner's marker among an amplifier's others, as they arrive."""

from __future__ import annotations

import heapq
import math
from dataclasses import dataclass, field

import numpy as np

from quietbore.core.block import Block, Samples
from quietbore.core.columns import spread
from quietbore.core.events import Event, Kind
from quietbore.core.layout import Layout
from quietbore.core.ring import RingBuffer
from quietbore.core.scanner_markers import (
    CUSTOMARY,
    MIN_STEP_MICROVOLTS,
    NEVER_SCANNER,
    STEP_SECONDS,
    is_called,
)
from quietbore.dsp import signal

SWEEP_SECONDS = 0.2  # after a marker, that are compared: a few slices, even after a delay
MAX_JITTER_SECONDS = 0.008  # more finds sloppier markers, and more stimuli that fall on a slice
MAX_LATE_SECONDS = 2.0  # by which a marker may follow its sample
MAX_BLOCK_SECONDS = 1.0
MIN_CORRELATION = 0.6  # half a sample's shift leaves about 0.75
MATCHES = 2  # in a row, that make a marker the scanner's; one more if its name says nothing
PROBES = 6  # channels; three gradient axes need no more


@dataclass
class _Series:
    """`matched` has the places of the latest markers in a row whose sweeps are like `sweep`."""

    customary: bool
    sweep: Samples | None = None
    matched: list[int] = field(default_factory=list)
    examined: float = -math.inf
    exact: bool = True  # no marker has been off its artifact by more than a sample


class ScannerMarker:
    """Makes TRIGGER events of the marker after which the same steep edges keep coming.

    Markers that fall on their sample become triggers at once, as the FPGA needs them. Those that
    jitter, or come late, are aligned on the artifact, and so are known only after it.

    Parameters
    ----------
    layout, scales
        The blocks' channels, and microvolts for one unit of each.
    voltages
        The columns that show the artifact.
    wanted
        The marker's name if the user gave it, or else "".
    """

    def __init__(self, layout: Layout, scales: Samples, voltages: list[int], wanted: str) -> None:
        self.name: str | None = None
        columns = list(layout.eeg) or voltages
        self._probes = spread(columns, PROBES)
        self._scales, self._wanted, rate = scales[self._probes], wanted, layout.rate
        self._sweep, self._jitter = round(SWEEP_SECONDS * rate), round(MAX_JITTER_SECONDS * rate)
        self._lag = max(round(STEP_SECONDS * rate), 1)
        self._late = round(MAX_LATE_SECONDS * rate)
        self._capacity = 2 * self._sweep + self._late + math.ceil(MAX_BLOCK_SECONDS * rate)
        self._recent = RingBuffer(self._capacity, len(self._probes))
        self._series: dict[str, _Series] = {}
        self._due: list[tuple[int, int, str, bool]] = []  # a heap: when, where, which, triggered
        self._last_trigger = -math.inf

    @property
    def jitters(self) -> bool:
        return self.name is not None and not self._series[self.name].exact

    def triggers(self, block: Block, markers: list[tuple[float, str]]) -> list[Event]:
        """The triggers that become known in `block`, which is at most `MAX_BLOCK_SECONDS` long.

        `markers` are in order, each with its sample. A fractional one was timed by a clock.
        """
        if block.start != self._recent.stop:
            self._recent = RingBuffer(self._capacity, len(self._probes), first=block.start)
        self._recent.append(block.samples[:, self._probes] * self._scales)
        events = []
        for position, name in markers:
            index = round(position)
            events += self._examine_until(index, block.start)
            if is_called(name, self._wanted) if self._wanted else not NEVER_SCANNER.search(name):
                customary = bool(self._wanted or CUSTOMARY.search(name))
                series = self._series.setdefault(name, _Series(customary))
                series.exact &= position == index
                triggered = name == self.name and series.exact and block.start <= index < block.stop
                if triggered:
                    events.append(Event(Kind.TRIGGER, index, index))
                    self._last_trigger = index
                if index >= series.examined + self._sweep - 2 * self._jitter:
                    series.examined = index
                    due = index + self._sweep + self._jitter
                    heapq.heappush(self._due, (due, index, name, triggered))
        return events + self._examine_until(block.stop - 1, block.start)

    def _examine_until(self, now: int, first: int) -> list[Event]:
        events = []
        while self._due and self._due[0][0] <= min(now, self._recent.stop - 1):
            due, index, name, triggered = heapq.heappop(self._due)
            series, known = self._series[name], max(due, first)
            if index - self._jitter < self._recent.start:
                continue
            self._compare(series, index, self._recent.read(index - self._jitter, due))
            if name != self.name and self._takes_over(series):
                self.name = name
            if name == self.name and not triggered:
                places = [at for at in series.matched if at > self._last_trigger + self._jitter]
                events += [Event(Kind.TRIGGER, at, known) for at in places]
                self._last_trigger = max([self._last_trigger, *places])
        return events

    def _compare(self, series: _Series, index: int, samples: Samples) -> None:
        """Take the `samples` round the marker at `index`: a sweep, with the jitter on each side."""
        steps = np.abs(samples[self._lag :] - samples[: -self._lag]).max(axis=0)
        if np.mean(steps > MIN_STEP_MICROVOLTS) < 1 / 3:
            series.matched = []
            return
        slopes = np.diff(samples, axis=0)
        if series.sweep is not None:
            correlations = _correlations(slopes, series.sweep)
            if correlations.max() >= MIN_CORRELATION:
                shift = int(correlations.argmax()) - self._jitter
                series.exact &= abs(shift) <= 1
                series.matched = [
                    *series.matched[-MATCHES - 1 :],
                    index + shift * (not series.exact),
                ]
                return
        series.sweep, series.matched = slopes[self._jitter :][: self._sweep - 1], [index]

    def _takes_over(self, series: _Series) -> bool:
        """Stimuli may keep time with the scanner too, so a second series needs a better claim."""
        if len(series.matched) <= MATCHES + (not series.customary):
            return False
        # One slice is like any other, so a stimulus can match by chance, but not steadily.
        steady = np.ptp(np.diff(series.matched)) <= 2
        if not (series.customary or series.exact or steady):
            return False
        if self.name is None:
            return True
        current = self._series[self.name]
        has_stopped = current.examined < series.matched[0] - self._late
        return series.customary > current.customary or (has_stopped and not current.customary)


def _correlations(slopes: Samples, sweep: Samples) -> Samples:
    """Of `sweep` with each stretch of `slopes` that is as long, over all channels together."""
    products = signal.fftconvolve(slopes, sweep[::-1], "valid", axes=0).sum(axis=1)
    energy = np.cumsum(np.r_[0, np.sum(slopes**2, axis=1)])
    energies = energy[len(sweep) :] - energy[: -len(sweep)]
    return np.asarray(products / np.sqrt(np.maximum(energies, 1e-9) * (np.sum(sweep**2) + 1e-9)))
