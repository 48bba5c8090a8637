"""Detecting amplifier saturation in a file that does not state the amplifier's range."""

from __future__ import annotations

import math
from collections import defaultdict

import numpy as np
from numpy.typing import NDArray

from quietbore.core.block import Block
from quietbore.core.flags import Flags, SampleFlag
from quietbore.core.layout import Layout
from quietbore.dsp.decimate import REACH

MIN_RAIL_MICROVOLTS = 1000.0  # lower finds narrower ranges, but also flat peaks of coarse EEG
# Clipping is reached by such a step, or held for so long in all. Lower values find gentler
# clipping, but also rounded peaks.
ABRUPT_MICROVOLTS, LONG_SECONDS = 50.0, 0.1
# A channel that clips in more of the seconds is only warned of, since a mark costs every channel.
MAX_MARKED_SHARE = 0.2


class ClippingDetector:
    """Watches for three equal samples at a channel's highest or lowest value."""

    def __init__(self, layout: Layout, output_rate: float) -> None:
        self._layout, self._output_rate = layout, output_rate
        channels = len(layout.names)
        self._recent = np.full((3, channels), np.nan)
        self._extremes = {sign: np.full(channels, MIN_RAIL_MICROVOLTS) for sign in (1, -1)}
        # By sign and column: the stretches of output that were at the extreme so far.
        self._spans: dict[tuple[int, int], list[NDArray[np.int64]]] = defaultdict(list)
        self._evidence: dict[tuple[int, int], float] = defaultdict(float)

    def observe(self, block: Block) -> Block:
        """Examine the next block of input, and return it unchanged."""
        before = self._recent
        self._recent = np.concatenate([before, block.samples[-3:]])[-3:]
        for sign, extremes in self._extremes.items() if len(block) else ():
            peaks = sign * (np.max if sign > 0 else np.min)(block.samples, axis=0)
            for column in np.flatnonzero(peaks > extremes).tolist():
                self._spans.pop((sign, column), None)
                self._evidence.pop((sign, column), None)
            np.maximum(extremes, peaks, out=extremes)
            for column in np.flatnonzero(peaks == extremes).tolist():
                values = sign * np.concatenate([before[:, column], block.samples[:, column]])
                at_rail = values == extremes[column]
                rows = np.flatnonzero(at_rail[3:] & at_rail[2:-1] & at_rail[1:-2])
                abrupt = np.any(values[rows + 1] - values[rows] > ABRUPT_MICROVOLTS)
                self._evidence[sign, column] += (
                    abrupt + len(rows) / self._layout.rate / LONG_SECONDS
                )
                if len(rows):
                    self._spans[sign, column].append(self._output_spans(block.start + rows))
        return block

    def mark(self, flags: Flags) -> list[str]:
        """Flag the output that clipping reaches. Returns warnings of the channels that clip."""
        often, at_times = [], []
        for column, name in enumerate(self._layout.names):
            keys = [(sign, column) for sign in (1, -1) if self._evidence[sign, column] >= 1]
            spans = [span for key in keys for part in self._spans[key] for span in part.tolist()]
            rate = self._output_rate
            seconds = {s for a, b in spans for s in range(int(a / rate), math.ceil(b / rate))}
            if len(seconds) > MAX_MARKED_SHARE * len(flags) / rate + 1:
                often.append(name)
            elif spans:
                at_times.append(name)
                for first, stop in spans:
                    flags[first:stop] |= SampleFlag.CLIPPED.value
        warnings = []
        if often:
            warnings.append(
                f"Clipped at the amplifier's limit too often to mark: {', '.join(often)}. Leave "
                "these channels out; next time, check their electrodes or record in a wider range."
            )
        if at_times:
            warnings.append(
                f"Clipped at the amplifier's limit at times: {', '.join(at_times)}. Leave out what "
                "is marked BAD_clipping; next time, record in a wider range."
            )
        return warnings

    def _output_spans(self, indices: NDArray[np.int64]) -> NDArray[np.int64]:
        """The (first, stop) spans of output that those input samples affect, merged if close."""
        positions = indices * self._output_rate / self._layout.rate
        breaks = np.flatnonzero(np.diff(positions) > 2 * REACH)
        firsts, lasts = positions[np.append(0, breaks + 1)], positions[np.append(breaks, -1)]
        return np.column_stack([firsts - REACH - 1, lasts + REACH + 1]).clip(0).astype(np.int64)
