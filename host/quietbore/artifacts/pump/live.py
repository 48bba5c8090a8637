"""Removing vibration as the samples arrive, with no delay."""

from __future__ import annotations

import functools
import math

import numpy as np

from quietbore.artifacts.pump.log import VibrationLog
from quietbore.artifacts.pump.search import Vibration, VibrationFilter, VibrationSearch
from quietbore.artifacts.pump.spectra import Floats, RunningSpectra
from quietbore.core.background import BackgroundFit
from quietbore.core.block import Block, Samples
from quietbore.core.diagnostics import Diagnostics
from quietbore.core.flags import FLAG_DTYPE, Flags
from quietbore.core.layout import Layout
from quietbore.core.ring import RingBuffer
from quietbore.core.stage import Stage
from quietbore.util.jit import kernel

FIT_HOPS = 0.5  # allowed for a fit; less acts sooner, and may hold the stream up for a slow one
RECENT_FRAMES = 3  # a source is removed while one of these shows it; more bridge a burst of muscle


class CausalCanceller:
    """Subtracts vibration from EEG that follows `past`: microvolts, of shape (time, channel)."""

    def __init__(self, estimator: VibrationFilter, past: Samples) -> None:
        arrays = estimator.step_limits, estimator.filters, estimator.taps, estimator.maps
        self._filter = tuple(np.ascontiguousarray(array) for array in arrays)
        self._state = past[0].copy(), np.zeros((len(estimator.maps), 2 * len(estimator.taps)))
        self._count = 0
        self.subtract(past)

    def subtract(self, samples: Samples) -> Samples:
        cleaned = np.array(samples, float, order="C")
        _subtract_vibration(cleaned, self._count, *self._filter, *self._state)
        self._count += len(samples)
        return cleaned


class LivePumpRemover(Stage):
    """Takes and gives microvolts, of shape (time, channel) as in `layout`. It holds none back."""

    def __init__(self, layout: Layout) -> None:
        self._rate, self._eeg = layout.rate, np.array(layout.eeg)
        self._spectra = RunningSpectra(layout.rate)
        self._search = VibrationSearch(layout, causal=True)
        self._fits: BackgroundFit[Vibration | None] = BackgroundFit("pump")
        self._log = VibrationLog()
        self._hop = self._spectra.hop
        self._samples = RingBuffer(2 * self._hop, len(self._eeg))
        self._flags = RingBuffer(2 * self._hop, dtype=FLAG_DTYPE)
        self._frame_stop = 2 * self._hop
        self._canceller: CausalCanceller | None = None

    def process(self, block: Block, *, final: bool = False) -> Block:
        eeg, samples, first = block.samples.take(self._eeg, axis=1), block.samples, 0
        while first < len(block):
            count = int(min(self._frame_stop, self._fits.due)) - self._samples.stop
            rows = slice(first, first + count)
            self._samples.append(eeg[rows])
            self._flags.append(block.flags[rows])
            if self._canceller:
                samples = samples.copy() if samples is block.samples else samples
                samples[rows, self._eeg] = self._canceller.subtract(eeg[rows])
            if self._samples.stop == self._fits.due and (found := self._fits.take()) is not None:
                self._use(found)
            if self._samples.stop == self._frame_stop:
                self._start_fit()
            first += count
        return Block(block.start, samples, block.flags, block.events, block.raw)

    def diagnostics(self) -> Diagnostics:
        return self._log.diagnostics()

    def _start_fit(self) -> None:
        stop, hop = self._frame_stop, self._hop
        self._frame_stop += hop
        span = stop - 2 * hop, stop
        frame = stop - hop, self._samples.read(*span).copy(), self._flags.read(*span).copy()
        self._fits.start(functools.partial(self._fit, *frame), stop + round(FIT_HOPS * hop))

    def _fit(self, centre: int, samples: Samples, flags: Flags) -> Vibration | None:
        """What is vibrating once this frame is added, or None if no frame has been usable."""
        self._spectra.add(centre, samples, flags)
        if not (frames := self._spectra.frames):
            return None
        window = self._spectra.window(frames, frames[-1].centre)
        return self._search.find(window, window.centres[-RECENT_FRAMES:])

    def _use(self, found: Vibration) -> None:
        self._log.add(found.removed, found.left, self._hop / self._rate)
        past = self._samples.read(self._samples.stop - self._hop, self._samples.stop)
        self._canceller = CausalCanceller(found.filter, past) if found.filter else None


def warm_up() -> None:
    """Compile, or load, the kernel."""
    one = np.ones((1, 1))
    CausalCanceller(VibrationFilter(one[0], one, one[0], one), one)


@kernel(nogil=True)
def _subtract_vibration(
    samples: Samples,
    start: int,
    step_limits: Floats,
    filters: Floats,
    taps: Floats,
    maps: Floats,
    previous: Floats,
    inputs: Floats,
) -> None:
    """Cleans `samples` in place, and updates `previous`, the last sample, and `inputs`.

    That is a ring of each filter's outputs, written twice over so that any run is contiguous.
    """
    length, steps = len(taps), np.empty(samples.shape[1])
    for row in range(len(samples)):
        for channel, limit in enumerate(step_limits):
            step = samples[row, channel] - previous[channel]
            steps[channel] = min(max(step, -limit), limit) if math.isfinite(step) else 0.0
            previous[channel] = samples[row, channel]
        newest = -(start + row) % length
        for source in range(len(maps)):
            filtered = course = 0.0
            for channel in range(len(steps)):
                filtered += filters[source, channel] * steps[channel]
            inputs[source, newest] = inputs[source, newest + length] = filtered
            for lag in range(length):
                course += taps[lag] * inputs[source, newest + lag]
            for channel in range(len(steps)):
                samples[row, channel] -= course * maps[source, channel]
