"""Removing vibration from a file, with filters that are fitted around the samples they clean."""

from __future__ import annotations

import numpy as np

from quietbore.artifacts.pump.log import VibrationLog
from quietbore.artifacts.pump.search import VibrationFilter, VibrationSearch
from quietbore.artifacts.pump.spectra import MEMORY_FRAMES, RunningSpectra
from quietbore.core.block import Block, Samples
from quietbore.core.diagnostics import Diagnostics
from quietbore.core.layout import Layout
from quietbore.core.stage import Stage
from quietbore.dsp import signal

SECTION_HOPS = 4  # cleaned with one fit; fewer follow a change more closely, and take longer
AHEAD_HOPS = (MEMORY_FRAMES + SECTION_HOPS) // 2  # from a section's start, which centres the fit
REACH_HOPS = 2  # vibration is removed this far from a frame that shows it


class PumpRemover(Stage):
    """Takes and gives microvolts, of shape (time, channel) as in `layout`. It holds 17 s back."""

    def __init__(self, layout: Layout) -> None:
        self._rate, self._eeg = layout.rate, list(layout.eeg)
        self._spectra = RunningSpectra(layout.rate)
        self._search = VibrationSearch(layout, causal=False)
        self._log = VibrationLog()
        self._hop = self._spectra.hop
        self._held: list[Block] = []
        self._before = np.zeros((0, len(self._eeg)))  # the input's last hop before what is held
        self._next_centre = self._hop

    def process(self, block: Block, *, final: bool = False) -> Block:
        block, events = block.with_events(()), block.events
        if len(block) or not self._held:
            self._held.append(block)
        ahead = AHEAD_HOPS * self._hop
        if not final and block.stop - self._held[0].start < ahead:
            return self._held[0].split(0)[0].with_events(events)
        held = Block.join(self._held)
        ready = [held.split(0)[0]]
        while len(held) >= (1 if final else ahead):
            self._add_frames(held.split(ahead)[0])
            section, rest = held.split(SECTION_HOPS * self._hop)
            ready.append(self._cleaned(section, rest.samples[: self._hop, self._eeg]))
            self._before, held = section.samples[-self._hop :, self._eeg], rest
        self._held = [held]
        return Block.join(ready).with_events(events)

    def diagnostics(self) -> Diagnostics:
        return self._log.diagnostics()

    def _add_frames(self, block: Block) -> None:
        while self._next_centre + self._hop <= block.stop:
            first = self._next_centre - self._hop - block.start
            rows = slice(first, first + 2 * self._hop)
            self._spectra.add(self._next_centre, block.samples[rows, self._eeg], block.flags[rows])
            self._next_centre += self._hop

    def _cleaned(self, section: Block, after: Samples) -> Block:
        if not (frames := self._spectra.frames):
            return section
        window = self._spectra.window(frames, section.start + len(section) // 2)
        # Where frames were unusable, the nearest that there are speak for the section.
        away = np.abs(window.centres - (section.start + section.stop) / 2)
        reach = max(len(section) / 2 + REACH_HOPS * self._hop, away.min())
        found = self._search.find(window, window.centres[away <= reach])
        self._log.add(found.removed, found.left, len(section) / self._rate)
        if not found.filter:
            return section
        around = np.concatenate([self._before, section.samples[:, self._eeg], after])
        vibration = _vibration(around, found.filter)
        samples = section.samples.copy()
        samples[:, self._eeg] -= vibration[len(self._before) :][: len(section)]
        return Block(section.start, samples, section.flags, (), section.raw)


def _vibration(samples: Samples, estimator: VibrationFilter) -> Samples:
    """The vibration in `samples`. Both are of shape (time, channel)."""
    samples = np.where(np.isfinite(samples), samples, np.nan)
    steps = np.nan_to_num(np.diff(samples, axis=0, prepend=samples[:1]))
    steps = steps.clip(-estimator.step_limits, estimator.step_limits)
    courses = signal.fftconvolve(steps @ estimator.filters.T, estimator.taps[:, None], "same", 0)
    return np.asarray(courses @ estimator.maps)
