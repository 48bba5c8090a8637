"""Marking what must not be read as EEG."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from quietbore.protocol import Flag
from quietbore.stages.block import BadSpan, Block, Findings, Layout, Samples, Stage

# Roughness is the rms, over WINDOW_S, of the second difference at LAG_S on the median channel.
LAG_S, WINDOW_S = 0.002, 0.02
ECG_WINDOW_S = 0.4  # with no EEG to judge by, a QRS complex must not count
# Artifact is this many times rougher than the quietest second so far. The limit is bounded, in
# microvolts: above any spike, and below a scan that leaves no quiet second to learn from.
TIMES_QUIET = 8.0
LOWEST_LIMIT, HIGHEST_LIMIT = 25.0, 120.0
ECG_LIMIT = 150.0  # a chest lead is rough with muscle at the best of times
FLAT = 0.01  # microvolts; a second this smooth is a dead input, not a quiet one
HOLD_S = 0.2  # outlasts the silence between two slices
LONGEST_TWITCH_S = 1.0  # away from any scan, a mild burst this short is taken for muscle

REASONS = {"gradient": Flag.LEARNING, "clipping": Flag.CLIPPED, "missing": Flag.MISSING}


@dataclass
class _Span:
    first: int
    stop: int
    certain: bool


class Guard(Stage):
    """Flags gradient artifact that is still in the signal as LEARNING, and reports bad spans.

    It changes no sample, holds none back, and judges each from the past alone.
    """

    def __init__(self, layout: Layout) -> None:
        self._rate = layout.rate
        self._columns = list(layout.eeg or range(len(layout.names)))
        self._lag = max(round(LAG_S * layout.rate), 1)
        self._window = max(round((WINDOW_S if layout.eeg else ECG_WINDOW_S) * layout.rate), 1)
        self._second = math.ceil(layout.rate)
        self._recent_samples: Samples | None = None
        self._recent_power = np.zeros(self._window - 1)
        self._second_energy = 0.0
        self._lowest = LOWEST_LIMIT if layout.eeg else ECG_LIMIT
        self._limit = max(HIGHEST_LIMIT, self._lowest)
        self._last_rough = -math.inf
        self._spans: dict[str, list[_Span]] = {reason: [] for reason in REASONS}
        self._length = 0
        self._corrected = False

    def process(self, block: Block, *, final: bool = False) -> Block:
        if not len(block):
            return block
        roughness, suspect = self._judge(block)
        certain = (block.flags != 0) | (roughness > HIGHEST_LIMIT)
        flags = block.flags.copy()
        flags[suspect] |= Flag.LEARNING.value
        seen = np.bitwise_or.reduce(flags)
        for reason, flag in REASONS.items():
            if seen & flag.value:
                _add_spans(self._spans[reason], block.start, (flags & flag.value) != 0, certain)
        self._corrected |= bool(seen & Flag.CORRECTED.value)
        self._length = block.stop
        return replace(block, flags=flags)

    def findings(self) -> Findings:
        found = Findings()
        for reason, spans in self._spans.items():
            # Roughness takes up to a window to show, so the artifact began that much earlier.
            lead = self._window if reason == "gradient" else 0
            previous = 0
            for span in spans:
                first, previous = max(span.first - lead, previous), span.stop
                duration = (span.stop - first) / self._rate
                if span.certain or duration > LONGEST_TWITCH_S:
                    found.bad.append(BadSpan(reason, first / self._rate, duration))
        if not self._corrected and any(span.reason == "gradient" for span in found.bad):
            found.warnings.append(
                "What looks like gradient artifact was marked BAD_gradient, and none was removed: "
                "that takes several volumes with scanner triggers."
            )
        elif not self._corrected and self._length:
            found.notes.append("No gradient artifact was found.")
        return found

    def _judge(self, block: Block) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
        """Each sample's roughness, and whether it may hold artifact."""
        power = self._power(block.samples[:, self._columns])
        recent = np.concatenate([self._recent_power, power])
        self._recent_power = recent[len(power) :]
        roughness = np.sqrt(sliding_window_view(recent, self._window).mean(axis=1))
        rough = roughness > self._limits(block.start, power)
        index = np.arange(block.start, block.stop)
        last_rough = np.maximum.accumulate(np.where(rough, index, self._last_rough))
        self._last_rough = last_rough[-1]
        return roughness, index - last_rough <= HOLD_S * self._rate

    def _power(self, samples: Samples) -> NDArray[np.float64]:
        """The median over channels ignores a muscle, a loose electrode or a focal spike."""
        lag = self._lag
        if self._recent_samples is None:
            self._recent_samples = np.repeat(samples[:1], 2 * lag, axis=0)
        recent = np.concatenate([self._recent_samples, samples])
        self._recent_samples = recent[len(samples) :]
        return np.median((samples - 2 * recent[lag:-lag] + recent[: -2 * lag]) ** 2, axis=1)

    def _limits(self, start: int, power: NDArray[np.float64]) -> NDArray[np.float64]:
        """The limit at each sample, which may fall as each second of the recording ends."""
        limits = np.empty(len(power))
        first = 0
        while first < len(power):
            stop = first + self._second - (start + first) % self._second
            limits[first:stop] = self._limit
            self._second_energy += power[first:stop].sum()
            if stop <= len(power):
                level = math.sqrt(self._second_energy / self._second)
                self._second_energy = 0.0
                if level > FLAT:
                    self._limit = min(self._limit, max(TIMES_QUIET * level, self._lowest))
            first = stop
        return limits


def _add_spans(
    spans: list[_Span], start: int, marked: NDArray[np.bool_], certain: NDArray[np.bool_]
) -> None:
    edges = np.flatnonzero(np.diff(marked, prepend=False, append=False))
    for first, stop in edges.reshape(-1, 2).tolist():
        if not spans or spans[-1].stop < start + first:
            spans.append(_Span(start + first, start + stop, certain=False))
        spans[-1].stop = start + stop
        spans[-1].certain |= bool(certain[first:stop].any())
