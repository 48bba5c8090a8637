"""Peaks of the finger's pulse wave, found on the host by the rack's detector."""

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
from quietbore_firmware.crests import LARGEST
from quietbore_firmware.oximeter import ANALOG_HERTZ
from quietbore_firmware.pulse_peaks import REFRACTORY_MS, PulsePeakDetector

LOWEST_RATE = 20
HISTORY_SECONDS = 4
USUAL_COUNTS, MIN_COUNTS = 4096, 64  # from trough to peak


class PpgPeakDetector(Stage):
    """Adds PULSE_PEAK events for the wave in `column`, and leaves the samples as they are.

    The wave is averaged down to about 100 Hz and scaled to integers. When it outgrows that scale
    or shrinks far below it, a new detector is given the last few seconds at a better one.
    """

    def __init__(self, rate: float, column: int) -> None:
        if rate < LOWEST_RATE:
            raise QuietboreError(
                f"Cannot find pulse peaks in a wave sampled at {rate:g} Hz: "
                f"the rate must be at least {LOWEST_RATE} Hz."
            )
        self._rate, self._column = round(rate), column
        self._step = max(round(rate / ANALOG_HERTZ), 1)
        self._hertz = round(rate / self._step)
        self._held = np.zeros(0)
        self._history: deque[tuple[int, float]] = deque(maxlen=HISTORY_SECONDS * self._hertz)
        self._detector = PulsePeakDetector(self._rate, self._hertz, self._receive)
        self._zero, self._count = math.inf, 1.0  # the wave's value at 0 counts, and for each count
        self._now = -1
        self._free_from = 0
        self._found: list[Event] = []

    def process(self, block: Block, *, final: bool = False) -> Block:
        wave = np.concatenate([self._held, block.samples[:, self._column]])
        wave[~np.isfinite(wave)] = np.nan
        used = len(wave) - len(wave) % self._step
        self._held = wave[used:]
        for value in wave[:used].reshape(-1, self._step).mean(axis=1).tolist():
            self._now += self._step
            if math.isfinite(value):
                self._take(self._now - self._step // 2, value)
        found, self._found = self._found, []
        return replace(block, events=(*block.events, *found))

    def _take(self, index: int, value: float) -> None:
        self._history.append((index, value))
        outgrown = abs(value - self._zero) > LARGEST * self._count
        time_to_check = index // self._step % self._hertz == 0
        if outgrown or (time_to_check and 0 < self._span() < MIN_COUNTS * self._count):
            self._zero, self._count = value, self._span() / USUAL_COUNTS
            self._detector = PulsePeakDetector(self._rate, self._hertz, self._receive)
            for earlier in self._history:
                self._feed(*earlier)
        else:
            self._feed(index, value)

    def _span(self) -> float:
        values = [value for _, value in self._history]
        return max(values) - min(values)

    def _feed(self, index: int, value: float) -> None:
        counts = round((value - self._zero) / self._count) if self._count else 0
        self._detector.feed(index % 2**INDEX_BITS, counts)

    def _receive(self, kind: int, index: int, delay: int, quality: int) -> None:
        index = widen_index(index, self._now)
        if index >= self._free_from:  # a new detector finds the latest peaks again
            self._found.append(Event(Kind.PULSE_PEAK, index, self._now, quality))
            self._free_from = index + self._rate * REFRACTORY_MS // 1000
