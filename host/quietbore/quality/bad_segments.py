"""Marking what must not be read as EEG."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from quietbore.core.block import Block, Samples
from quietbore.core.diagnostics import BadSpan, Diagnostics
from quietbore.core.events import Kind
from quietbore.core.flags import REASONS, Flags, SampleFlag
from quietbore.core.layout import Layout
from quietbore.core.ring import RingBuffer
from quietbore.core.spans import true_spans
from quietbore.core.stage import Stage
from quietbore.dsp.median import median_in_place
from quietbore.dsp.vibration import resembles_vibration
from quietbore.quality.gradient_left import gradient_warnings
from quietbore.util.jit import kernel

# Roughness is the rms, over a window, of the second difference at a lag on the median channel.
# A longer lag lets more EEG count; a longer window is steadier, and slower to react.
LAG_SECONDS, WINDOW_SECONDS = 0.002, 0.02
ECG_WINDOW_SECONDS = 0.4  # with no EEG to judge by, a QRS complex must not count
# Artifact is this many times rougher than the quietest second so far: lower marks more muscle,
# higher misses weak artifact. The limit is bounded, in microvolts: above any spike, and below a
# scan that leaves no quiet second to learn from.
QUIET_RATIO = 8.0
MIN_LIMIT, MAX_LIMIT = 25.0, 120.0
ECG_LIMIT = 150.0  # microvolts; higher than for EEG, since a chest lead always carries muscle noise
FLAT_MICROVOLTS = 0.01  # microvolts; a second this smooth is a dead input, not a quiet one
HOLD_SECONDS = 0.2  # bridges the silence between slices, and marks this much EEG after a scan
# A shorter, mild, unflagged burst is taken for muscle, even if it was a gradient.
MAX_MUSCLE_SECONDS = 1.0
MAX_GLITCH_SECONDS = 0.03  # one step or spike, outside a scan; a slice's gradients last longer
# A pump can be as rough as a weak scan. Once recognised, within this time, it is not listed, and
# the limit is raised to this many times its roughness; higher hides more of a weak scan under it.
VIBRATION_SECONDS, VIBRATION_MARGIN = 3, 1.5

_GRADIENT_REMOVED, _GRADIENT_LEFT = (
    SampleFlag.GRADIENT_REMOVED.value,
    SampleFlag.GRADIENT_LEFT.value,
)


@dataclass
class _Span:
    first: int
    stop: int
    certain: bool
    flagged: bool = False  # by an earlier stage, which knew of a scan


class BadSegmentDetector(Stage):
    """Sets GRADIENT_LEFT where gradient artifact is still in the signal, and lists bad spans.

    It takes microvolts, of shape (time, channel) as in `layout`. It changes no sample, holds none
    back, and uses past samples only. `diagnostics().bad` has a span, in seconds, for each run of a
    flag in `REASONS`.
    """

    def __init__(self, layout: Layout) -> None:
        self._rate = layout.rate
        self._columns = np.array(layout.eeg or range(len(layout.names)))
        self._lag = max(round(LAG_SECONDS * layout.rate), 1)
        self._window = max(
            round((WINDOW_SECONDS if layout.eeg else ECG_WINDOW_SECONDS) * layout.rate), 1
        )
        self._min_limit = MIN_LIMIT if layout.eeg else ECG_LIMIT
        self._recent = np.zeros((2 * self._lag, len(self._columns)))  # rings, by sample index
        self._powers = np.zeros(self._window)
        # This second's energy so far, the roughness limit, the last sample above it, and the
        # highest roughness since the last whole second.
        self._state = np.array([0.0, max(MAX_LIMIT, self._min_limit), -math.inf, 0.0])
        self._second = math.ceil(layout.rate)
        self._history = RingBuffer(VIBRATION_SECONDS * self._second, len(self._columns))
        self._flagged_until = 0  # just after the last sample that came with GRADIENT_LEFT
        self._spans: dict[str, list[_Span]] = {reason: [] for reason in REASONS}
        self._length = 0
        self._cleaned = 0  # samples from which gradient artifact was removed, and none left
        self._triggers = 0

    def process(self, block: Block, *, final: bool = False) -> Block:
        self._triggers += sum(event.kind is Kind.TRIGGER for event in block.events)
        if not len(block):
            return block
        parts, rest = [], block
        while (count := self._second - rest.start % self._second) < len(rest):
            part, rest = rest.split(count)
            parts.append(self._flags_of(part))
        flags = np.concatenate([*parts, self._flags_of(rest)]) if parts else self._flags_of(rest)
        return Block(block.start, block.samples, flags, block.events, block.raw)

    def _flags_of(self, block: Block) -> Flags:
        """For a block that lies within one second."""
        rings = self._recent, self._powers, self._state
        samples = block.samples.take(self._columns, axis=1)
        self._history.append(samples)
        flags, certain, seen = _flag_rough_samples(
            block.start, samples, block.flags, *rings, self._rate, self._min_limit
        )
        for reason, flag in REASONS.items():
            if seen & flag:
                marked = (flags & flag) != 0
                _add_spans(self._spans[reason], block.start, marked, certain, block.flags)
        if seen & _GRADIENT_LEFT and len(given := np.flatnonzero(block.flags & _GRADIENT_LEFT)):
            self._flagged_until = block.start + int(given[-1]) + 1
        if seen & _GRADIENT_REMOVED:
            both = flags & (_GRADIENT_REMOVED | _GRADIENT_LEFT)
            self._cleaned += int(np.count_nonzero(both == _GRADIENT_REMOVED))
        self._length = block.stop
        if block.stop % self._second == 0:
            self._allow_vibration()
            self._state[3] = 0.0
        return flags

    def _allow_vibration(self) -> None:
        """If a pump made the last second rough, withdraw its spans and raise the limit over it."""
        history, spans = self._history, self._spans["gradient"]
        last_second = history.stop - self._second
        if self._state[2] < last_second or self._flagged_until > history.start:
            return
        recent = [span for span in spans[-4 * VIBRATION_SECONDS :] if span.first >= history.start]
        first = min([last_second, *(span.first for span in recent)])
        if resembles_vibration(history.read(first, history.stop), self._rate):
            self._state[1:3] = max(self._state[1], VIBRATION_MARGIN * self._state[3]), -math.inf
            del spans[len(spans) - len(recent) :]

    def diagnostics(self) -> Diagnostics:
        found = Diagnostics()
        for reason, spans in self._spans.items():
            # Roughness takes up to a window to show, so the artifact began that much earlier.
            lead = self._window if reason == "gradient" else 0
            previous = 0
            for span in spans:
                first, previous = max(span.first - lead, previous), span.stop
                duration = (span.stop - first) / self._rate
                ringing = (span.stop - span.first - self._window) / self._rate - HOLD_SECONDS
                is_glitch = not span.flagged and ringing < MAX_GLITCH_SECONDS
                if span.certain or duration > MAX_MUSCLE_SECONDS:
                    name = "glitch" if is_glitch else reason
                    _add_joined(found.bad, BadSpan(name, first / self._rate, duration))
        if marked := [span for span in found.bad if span.reason == "gradient"]:
            found.warnings += gradient_warnings(marked, self._cleaned / self._rate, self._triggers)
        elif not self._cleaned and self._length:
            found.notes.append("No gradient artifact was found.")
        return found


@kernel(nogil=True)
def _flag_rough_samples(
    start: int,
    samples: Samples,
    input_flags: Flags,
    recent: Samples,
    powers: Samples,
    state: Samples,
    rate: float,
    min_limit: float,
) -> tuple[Flags, NDArray[np.bool_], int]:
    """Returns (flags, certain, seen), and updates `recent`, `powers` and `state` in place.

    `flags` is the input's, with GRADIENT_LEFT set where the signal is too rough. `certain` masks
    the samples that were already flagged or pass MAX_LIMIT. `seen` is the bitwise OR of `flags`.
    """
    energy, limit, last_rough, highest = state[0], state[1], state[2], state[3]
    flags, certain, seen = input_flags.copy(), input_flags != 0, 0
    size, second, squared_differences = len(recent), math.ceil(rate), np.empty(samples.shape[1])
    for row in range(len(samples)):
        index = start + row
        for column, sample in enumerate(samples[row]):
            if index == 0:
                recent[:, column] = sample
            middle, oldest = (
                recent[(index + size // 2) % size, column],
                recent[index % size, column],
            )
            squared_differences[column] = (sample - 2 * middle + oldest) ** 2
            recent[index % size, column] = sample
        # The median over channels ignores a muscle, a loose electrode or a focal spike.
        powers[index % len(powers)] = power = median_in_place(squared_differences, samples.shape[1])
        roughness = math.sqrt(powers.mean())
        last_rough = index if roughness > limit else last_rough
        highest = max(highest, roughness)
        certain[row] |= roughness > MAX_LIMIT
        if index - last_rough <= HOLD_SECONDS * rate:
            flags[row] |= _GRADIENT_LEFT
        seen |= flags[row]
        energy += power
        if (index + 1) % second == 0:
            level, energy = math.sqrt(energy / second), 0.0
            if level > FLAT_MICROVOLTS:
                limit = min(limit, max(QUIET_RATIO * level, min_limit))
    state[0], state[1], state[2], state[3] = energy, limit, last_rough, highest
    return flags, certain, seen


def _add_joined(bad: list[BadSpan], span: BadSpan) -> None:
    """A moment between two gradient marks is residue that dipped under the limit, and not EEG."""
    last = bad[-1] if bad and bad[-1].reason == span.reason == "gradient" else None
    if last and span.onset - last.onset - last.duration < HOLD_SECONDS:
        span = BadSpan(span.reason, last.onset, span.onset + span.duration - bad.pop().onset)
    bad.append(span)


def _add_spans(
    spans: list[_Span],
    start: int,
    marked: NDArray[np.bool_],
    certain: NDArray[np.bool_],
    given: Flags,
) -> None:
    for first, stop in true_spans(marked):
        if not spans or spans[-1].stop < start + first:
            spans.append(_Span(start + first, start + stop, certain=False))
        spans[-1].stop = start + stop
        spans[-1].certain |= bool(certain[first:stop].any())
        spans[-1].flagged |= bool(given[first:stop].any())
