"""Lowering the sample rate, by any ratio, without aliasing or delay."""

from __future__ import annotations

import functools
import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from quietbore.stages.block import Block, Samples, Stage

# The filter, in output samples and cycles per output sample. At 500 Hz it reaches 11 ms each way.
REACH = 5.5
FLAT_TO, STOP_FROM, DEEP_FROM = 0.2, 0.5, 0.8  # from DEEP_FROM, aliases land in the flat band
FLAT_ERROR, STOP_GAIN, DEEP_GAIN = 1e-2, 4e-4, 1e-5
TERMS = 30
MOST_PHASES = 4096


class Decimator(Stage):
    """A linear-phase low-pass, evaluated at the output's sample times.

    Output sample n lies at the time of input sample n * `step`, and waits for the input up to
    REACH output samples later. It carries every flag within that reach. The first and last input
    samples stand in for those beyond the ends. At equal rates, samples pass untouched.
    """

    def __init__(self, rate: float, output_rate: float) -> None:
        if not 0 < output_rate <= rate:
            raise ValueError(f"cannot decimate from {rate} Hz to {output_rate} Hz")
        self.step = Fraction(rate / output_rate).limit_denominator(10**6)
        # A row for each place that an output can have between two input samples.
        phases = min(self.step.denominator, MOST_PHASES)
        self._ahead = math.ceil(REACH * self.step)
        self._behind = self._ahead - 1
        offsets = np.arange(-self._behind, self._ahead + 1) - np.arange(phases)[:, None] / phases
        self._times = offsets / float(self.step)
        weights = _kernel(self._times)
        self._weights = weights / weights.sum(axis=1, keepdims=True)
        self._held: Block | None = None
        self._next = 0

    def process(self, block: Block, *, final: bool = False) -> Block:
        if self.step == 1:
            return replace(block, raw=None)
        step = float(self.step)
        events = tuple(replace(e, index=e.index / step, known=e.known / step) for e in block.events)
        held = self._extend(Block(block.start, block.samples, block.flags), final)
        first = self._next
        stride, cycle = self.step.numerator, self.step.denominator
        count = max(-((self._ahead - held.stop) * cycle // stride) - first, 0)
        if not count:
            return Block.of(first, block.samples[:0], events)

        centres, remainders = np.divmod(np.arange(first, first + count) * stride, cycle)
        starts = centres - self._behind - held.start
        phases = remainders * len(self._weights) // cycle
        taps = self._weights.shape[1]
        windows = _windows(held.samples, taps)
        samples = np.empty((count, block.samples.shape[1]))
        # Outputs that share a phase are evenly spaced, so their windows need no copying.
        for n in range(min(cycle, count)):
            outputs = samples[n::cycle]
            outputs[:] = self._reduce(windows[starts[n] :: stride][: len(outputs)], phases[n])
        flags = np.bitwise_or.reduce(_windows(held.flags, taps)[starts], axis=1)

        self._next += count
        self._held = held.split(self._next * stride // cycle - self._behind - held.start)[1]
        return Block(first, samples, flags, events)

    def _reduce(self, windows: Samples, phase: int) -> Samples:
        """An output sample from each window of shape (tap, channel)."""
        return self._weights[phase] @ windows

    def _extend(self, block: Block, final: bool) -> Block:
        """The input that is still needed, padded at the ends of the recording."""
        if self._held is None:
            if not len(block):
                return block
            self._held = _repeat(block, 0, -self._behind, self._behind)
        held = Block.join([self._held, block])
        if final:
            held = Block.join([held, _repeat(held, -1, held.stop, self._ahead)])
        self._held = held
        return held


class CodeDecimator(Decimator):
    """For stimulus channels: the largest code nearest each output, so that no pulse is lost."""

    def _reduce(self, windows: Samples, phase: int) -> Samples:
        times = self._times[phase]
        return windows[:, (times >= -0.5) & (times < 0.5)].max(axis=1)


def _windows(rows: NDArray, size: int) -> NDArray:
    """A view of every `size` rows on end. NumPy's own costs more than filtering a live block."""
    rows = np.ascontiguousarray(rows)
    shape = len(rows) - size + 1, size, *rows.shape[1:]
    return np.ndarray(shape, rows.dtype, rows, strides=(rows[:1].nbytes, *rows.strides))


def _repeat(block: Block, row: int, start: int, count: int) -> Block:
    rows = [row] * count
    return Block(start, block.samples[rows], block.flags[rows])


def _kernel(times: NDArray[np.float64]) -> NDArray[np.float64]:
    """The impulse response at any times: a sum of cosines that are all zero at the reach."""
    waves = (size * np.cos(2 * np.pi * cycles * times) for cycles, size in _cosines())
    return np.where(np.abs(times) < REACH, sum(waves), 0.0)


@functools.cache
def _cosines() -> list[tuple[float, float]]:
    """The frequency and size of each cosine: a minimax fit, by Lawson's reweighting."""
    cycles = (np.arange(TERMS) + 0.5) / (2 * REACH)
    grid = np.concatenate([np.linspace(0, FLAT_TO, 40), np.arange(STOP_FROM, 4, 0.005)])[:, None]
    response = np.sinc(2 * REACH * (grid - cycles)) + np.sinc(2 * REACH * (grid + cycles))
    allowed = np.select(
        [grid <= FLAT_TO, grid < DEEP_FROM - 0.01], [FLAT_ERROR, STOP_GAIN], DEEP_GAIN
    )
    allowed[0] /= 100  # the gain at DC is scaled to 1, which must not tilt the rest
    response, wanted = response / allowed, (grid <= FLAT_TO) / allowed
    weights = np.ones_like(grid)
    for _ in range(30):
        sizes = np.linalg.lstsq(response * weights, wanted * weights)[0]
        weights *= np.sqrt(np.abs(response @ sizes - wanted) + 1e-3)
        weights /= weights.max()
    return list(zip(cycles, sizes[:, 0], strict=True))
