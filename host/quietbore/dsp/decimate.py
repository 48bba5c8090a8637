"""Lowering the sample rate, by any ratio, without aliasing or delay."""

from __future__ import annotations

import functools
import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from quietbore.core.block import Block
from quietbore.core.stage import Stage
from quietbore.dsp.fir import filter_rows

# The filter, in output samples and cycles per output sample. More reach allows a wider flat band or
# more attenuation, but delays a live stream: 11 ms at 500 Hz.
REACH = 5.5
FLAT_TO, STOP_FROM, DEEP_FROM = 0.2, 0.5, 0.8  # from DEEP_FROM, aliases land in the flat band
FLAT_ERROR, STOP_GAIN, DEEP_GAIN = 1e-2, 4e-4, 1e-5  # tightening one band loosens the others
TERMS = 30  # cosines in the design; more fit better, and take longer at start-up
# The least gain that the minimum-phase filter keeps to; lower delays more. Its design has this many
# points to an output sample.
LEAST_GAIN, DESIGN_POINTS = 3e-6, 256
MAX_PHASES = 4096  # more time the output of an odd ratio more exactly, with a larger table


def look_ahead(*, minimum_phase: bool) -> float:
    """In output samples. It is the filter's group delay at low frequencies."""
    return float(np.dot(*_minimum_phase())) if minimum_phase else REACH


def phase_error(cycles: float) -> float:
    """The radians by which the minimum-phase output leads, at `cycles` per output sample."""
    ages, weights = _minimum_phase()
    lags = ages - look_ahead(minimum_phase=True)
    return float(np.angle(weights @ np.exp(-2j * np.pi * cycles * lags)))


def samples_awaited(taken: int, step: float, ahead: int) -> int:
    """The input samples, beyond those `taken`, that complete an output which looks `ahead`."""
    return math.ceil((ahead - taken) % step) + 1


def decimation_step(rate: float, output_rate: float) -> Fraction:
    """Input samples for each output sample."""
    if not 0 < output_rate <= rate:
        raise ValueError(f"cannot decimate from {rate} Hz to {output_rate} Hz")
    return Fraction(rate / output_rate).limit_denominator(10**6)


class Decimator(Stage):
    """A low-pass, by default of linear phase, evaluated at the output's sample times.

    Output sample n lies at the time of input sample n * `step`, and waits for the input up to REACH
    output samples later. It carries every flag within that reach. Events are rescaled, and `raw` is
    dropped. The end samples stand in for those beyond them. At equal rates, samples pass untouched.

    Parameters
    ----------
    rate, output_rate
        In Hz, in any ratio. The output's must be positive, and no higher than the input's.
    minimum_phase
        Use the filter of the same gain and length that has the least delay. It waits for only
        `look_ahead`, and its output is on time but for `phase_error`.
    """

    def __init__(self, rate: float, output_rate: float, *, minimum_phase: bool = False) -> None:
        self.step = decimation_step(rate, output_rate)
        # A row of weights for each phase that an output can have between two input samples.
        phases = min(self.step.denominator, MAX_PHASES)
        ahead = look_ahead(minimum_phase=minimum_phase)
        self._ahead = math.ceil(ahead * self.step)
        self._behind = math.ceil((2 * REACH - ahead) * self.step) - 1
        offsets = np.arange(-self._behind, self._ahead + 1) - np.arange(phases)[:, None] / phases
        times = offsets / float(self.step)
        if minimum_phase:
            ages, response = _minimum_phase()
            weights = np.interp(ahead - times, ages, response, left=0, right=0)
        else:
            weights = _kernel(times)
        self._weights = weights / weights.sum(axis=1, keepdims=True)
        self._ratio = self.step.as_integer_ratio()
        self._held: Block | None = None
        self._next = 0

    def process(self, block: Block, *, final: bool = False) -> Block:
        stride, subdivisions = self._ratio
        if stride == subdivisions:
            return Block(block.start, block.samples, block.flags, block.events)
        taps, step = self._weights.shape[1], stride / subdivisions
        if len(block) > 2 * taps and not final:  # only its start need be copied to what is held
            first = self._decimate(self._extend(block.split(taps)[0], False))
            output = Block.join([first, self._decimate(block)])
            assert self._held is not None
            self._held = Block(self._held.start, self._held.samples.copy(), self._held.flags.copy())
        else:
            output = self._decimate(self._extend(block, final))
        if not block.events:
            return output
        return output.with_events(
            replace(e, index=e.index / step, known=e.known / step) for e in block.events
        )

    def _decimate(self, held: Block) -> Block:
        """The outputs that these samples complete."""
        first, (stride, subdivisions) = self._next, self._ratio
        count = max(-((self._ahead - held.stop) * subdivisions // stride) - first, 0)
        if not count:
            return Block(first, held.samples[:0], held.flags[:0])

        # The first output's window starts at row `whole` of what is held, and a part of the next.
        whole, part = divmod(first * stride, subdivisions)
        position = (whole - self._behind - held.start) * subdivisions + part
        rows = np.ascontiguousarray(held.samples, float)
        samples, flags = filter_rows(
            rows, held.flags, self._weights, position, stride, subdivisions, count
        )
        self._next += count
        done = self._next * stride // subdivisions - self._behind - held.start
        self._held = Block(held.start + done, held.samples[done:], held.flags[done:])
        return Block(first, samples, flags)

    def latest(self, count: int) -> Block | None:
        """The last input samples. What is changed in them shows in the outputs still to come."""
        return self._held and self._held.split(len(self._held) - count)[1]

    def _extend(self, block: Block, final: bool) -> Block:
        """The input that is still needed, padded at the ends of the recording."""
        if self._held is None:
            if not len(block):
                return block
            self._held = _repeat(block, 0, -self._behind, self._behind)
        held = Block(
            self._held.start,
            np.concatenate((self._held.samples, block.samples)),
            np.concatenate((self._held.flags, block.flags)),
        )
        if final:
            held = Block.join([held, _repeat(held, -1, held.stop, self._ahead)])
        self._held = held
        return held


def _repeat(block: Block, row: int, start: int, count: int) -> Block:
    rows = [row] * count
    return Block(start, block.samples[rows], block.flags[rows])


def _kernel(times: NDArray[np.float64]) -> NDArray[np.float64]:
    """The impulse response at any times: a sum of cosines that are all zero at the reach."""
    waves = (amplitude * np.cos(2 * np.pi * cycles * times) for cycles, amplitude in _cosines())
    return np.where(np.abs(times) < REACH, sum(waves), 0.0)


@functools.cache
def _minimum_phase() -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Ages in output samples, and weights there that sum to 1: from the folded cepstrum."""
    ages, size = np.arange(2 * REACH * DESIGN_POINTS) / DESIGN_POINTS, 512 * DESIGN_POINTS
    gain = np.abs(np.fft.rfft(_kernel(ages - REACH), size))
    cepstrum = np.fft.irfft(np.log(np.maximum(gain / gain[0], LEAST_GAIN)))[: size // 2]
    cepstrum[1:] *= 2
    weights = np.fft.irfft(np.exp(np.fft.rfft(cepstrum, size)))[: len(ages)]
    weights[0] = 0  # the least gain is an impulse here, which coarser samples would magnify
    return ages, weights / weights.sum()


@functools.cache
def _cosines() -> list[tuple[float, float]]:
    """The frequency and amplitude of each cosine: a minimax fit, by Lawson's reweighting."""
    cycles = (np.arange(TERMS) + 0.5) / (2 * REACH)
    grid = np.concatenate([np.linspace(0, FLAT_TO, 40), np.arange(STOP_FROM, 4, 0.005)])[:, None]
    response = np.sinc(2 * REACH * (grid - cycles)) + np.sinc(2 * REACH * (grid + cycles))
    allowed = np.select(
        [grid <= FLAT_TO, grid < DEEP_FROM - 0.01], [FLAT_ERROR, STOP_GAIN], DEEP_GAIN
    )
    allowed[0] /= 100  # the gain at DC is scaled to 1, which must not tilt the rest
    response, target = response / allowed, (grid <= FLAT_TO) / allowed
    weights = np.ones_like(grid)
    for _ in range(30):
        amplitudes = np.linalg.lstsq(response * weights, target * weights)[0]
        weights *= np.sqrt(np.abs(response @ amplitudes - target) + 1e-3)
        weights /= weights.max()
    return list(zip(cycles, amplitudes[:, 0], strict=True))
