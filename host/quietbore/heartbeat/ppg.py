"""Systolic peaks of the finger PPG, found on the host by the firmware's detector."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import replace

import numpy as np

from quietbore.core.block import Block
from quietbore.core.events import Event, Kind
from quietbore.core.stage import Stage
from quietbore.protocol.messages import INDEX_BITS, widen_index
from quietbore.util.errors import QuietboreError
from quietbore_firmware.oximeter import ANALOG_HERTZ
from quietbore_firmware.ppg import REFRACTORY_MS, PpgDetector
from quietbore_firmware.ppg_maxima import MAX_AMPLITUDE

MIN_RATE = 20  # Hz; below this, too few samples fall on the systolic upstroke
HISTORY_SECONDS = 4  # replayed after rescaling: enough to relearn, and soon rid of the old scale
# Peak to peak: leaves room to grow 128-fold or shrink 64-fold before rescaling.
TARGET_COUNTS, MIN_COUNTS = 4096, 64


class PpgPeakDetector(Stage):
    """Adds a PULSE_PEAK event at each systolic peak in `column`. Samples pass unchanged.

    The PPG may have any unit and offset; `rate` is in Hz. It is averaged down to about 100 Hz and
    scaled to integers. When it overflows that scale or shrinks far below it, a new detector is
    given the last few seconds at a better one.
    """

    def __init__(self, rate: float, column: int) -> None:
        if rate < MIN_RATE:
            raise QuietboreError(
                f"Cannot find pulse peaks in a wave sampled at {rate:g} Hz: "
                f"the rate must be at least {MIN_RATE} Hz."
            )
        self._rate, self._column = round(rate), column
        self._step = max(round(rate / ANALOG_HERTZ), 1)
        self._hertz = round(rate / self._step)
        self._remainder = np.zeros(0)
        self._history: deque[tuple[int, float]] = deque(maxlen=HISTORY_SECONDS * self._hertz)
        self._detector = PpgDetector(self._rate, self._hertz, self._receive)
        self._offset, self._units_per_count = math.inf, 1.0
        self._last_index = -1
        self._refractory_end = 0
        self._events: list[Event] = []

    def process(self, block: Block, *, final: bool = False) -> Block:
        wave = np.concatenate([self._remainder, block.samples[:, self._column]])
        wave[~np.isfinite(wave)] = np.nan
        used = len(wave) - len(wave) % self._step
        self._remainder = wave[used:]
        for value in wave[:used].reshape(-1, self._step).mean(axis=1).tolist():
            self._last_index += self._step
            if math.isfinite(value):
                self._scale_and_feed(self._last_index - self._step // 2, value)
        events, self._events = self._events, []
        return replace(block, events=(*block.events, *events))

    def _scale_and_feed(self, index: int, value: float) -> None:
        self._history.append((index, value))
        overflows = abs(value - self._offset) > MAX_AMPLITUDE * self._units_per_count
        time_to_check = index // self._step % self._hertz == 0
        if overflows or (
            time_to_check and 0 < self._peak_to_peak() < MIN_COUNTS * self._units_per_count
        ):
            self._offset, self._units_per_count = value, self._peak_to_peak() / TARGET_COUNTS
            self._detector = PpgDetector(self._rate, self._hertz, self._receive)
            for earlier in self._history:
                self._feed(*earlier)
        else:
            self._feed(index, value)

    def _peak_to_peak(self) -> float:
        values = [value for _, value in self._history]
        return max(values) - min(values)

    def _feed(self, index: int, value: float) -> None:
        counts = (
            round((value - self._offset) / self._units_per_count) if self._units_per_count else 0
        )
        self._detector.feed(index % 2**INDEX_BITS, counts)

    def _receive(self, kind: int, index: int, delay: int, quality: int) -> None:
        index = widen_index(index, self._last_index)
        if index >= self._refractory_end:  # a new detector finds the latest peaks again
            self._events.append(Event(Kind.PULSE_PEAK, index, self._last_index, quality))
            self._refractory_end = index + self._rate * REFRACTORY_MS // 1000
