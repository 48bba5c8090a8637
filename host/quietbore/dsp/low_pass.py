"""MagLink's optional low-pass filter, of 48 dB per octave."""

from __future__ import annotations

import functools
import math
from dataclasses import replace

import numpy as np

from quietbore.core.block import Block, Samples
from quietbore.core.stage import Stage
from quietbore.dsp import signal
from quietbore.dsp.iir import IirFilter
from quietbore.util.errors import QuietboreError

ORDER = 8  # 48 dB per octave
MIN_TAP = 1e-7  # of the largest; smaller is more exact, and makes the offline filter longer


def low_pass_stages(rate: float, hertz: float, *, live: bool) -> list[Stage]:
    """A Butterworth filter that is 3 dB down at `hertz`, or no stage if that is 0.

    `rate` is the stream's, in Hz. The `live` filter is causal; the other has the same gain and zero
    phase.
    """
    if hertz >= rate / 2:
        raise QuietboreError(
            f"output.low_pass_hz is {hertz:g}; it must be below half the output rate of {rate:g} Hz"
        )
    if not hertz:
        return []
    sections = signal.butter(ORDER, hertz, fs=rate, output="sos")
    return [_Causal(sections) if live else _ZeroPhase(sections, rate / hertz)]


@functools.cache
def causal_delay(hertz: float, rate: float) -> float:
    """The live filter's group delay at DC, in seconds. Both arguments are in Hz."""
    if not hertz:
        return 0.0
    # The analogue filter's, at the corner that the bilinear transform moves to `hertz`.
    return 1 / (math.sin(math.pi / (2 * ORDER)) * 2 * rate * math.tan(math.pi * hertz / rate))


class _Causal(Stage):
    """The recursive filter, which delays what it passes."""

    def __init__(self, sections: Samples) -> None:
        self._sections = sections
        self._filter: IirFilter | None = None

    def process(self, block: Block, *, final: bool = False) -> Block:
        if not len(block):
            return block
        if self._filter is None:
            self._filter = IirFilter(self._sections, block.samples.shape[1])
            self._filter.state[:] = signal.sosfilt_zi(self._sections)[:, :, None] * block.samples[0]
        return replace(block, samples=self._filter(block.samples))


class _ZeroPhase(Stage):
    """The same gain at each frequency, with no delay. The end samples stand in for those beyond."""

    def __init__(self, sections: Samples, corner_period: float) -> None:
        size = 128 * math.ceil(corner_period)
        _, response = signal.sosfreqz(sections, np.linspace(0, np.pi, size // 2 + 1))
        half = np.fft.irfft(np.abs(response))[: size // 2]
        self._reach = int(np.flatnonzero(np.abs(half) > MIN_TAP * half[0])[-1])
        taps = half[np.abs(np.arange(-self._reach, self._reach + 1))]
        self._taps = taps[:, None] / taps.sum()
        self._held: Block | None = None

    def process(self, block: Block, *, final: bool = False) -> Block:
        reach = self._reach
        if self._held is None:
            if not len(block):
                return block
            self._held = Block.of(-reach, block.samples[:1].repeat(reach, axis=0))
        held = Block.join([self._held, Block(block.start, block.samples, block.flags)])
        samples = np.pad(held.samples, [(0, reach * final), (0, 0)], mode="edge")
        count = max(len(samples) - 2 * reach, 0)
        self._held = held.split(count)[1]
        samples = signal.fftconvolve(samples, self._taps, "valid", 0) if count else samples[:0]
        return Block(held.start + reach, samples, held.flags[reach:][:count], block.events)
