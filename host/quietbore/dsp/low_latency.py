"""Decimating with less delay: a minimum-phase filter to twice the output rate, then thinning.

A filter's least delay is set by how much it attenuates, and from what frequency. The gradient
artifact must not alias before its template is subtracted, so that is done at twice the output rate,
where the filter takes half as long. What is left needs no more than that filter's own slope.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from quietbore.core.block import Block
from quietbore.core.diagnostics import Diagnostics
from quietbore.core.flags import FLAG_DTYPE
from quietbore.core.stage import Pipeline, Stage
from quietbore.dsp.decimate import FLAT_TO, Decimator, look_ahead, phase_error

STATED_HZ = (10, 40, 100)  # at which the phase error is reported, if they are in the flat band


def working_rate(rate: float, output_rate: float) -> float:
    """The rate between the filter and the thinning. All are in Hz."""
    return 2 * output_rate if rate > 2 * output_rate else output_rate


def live_look_ahead(rate: float, output_rate: float, *, low_latency: bool) -> int:
    """The input samples, after its own time, that an output sample waits for."""
    filtered = working_rate(rate, output_rate) if low_latency else output_rate
    return math.ceil(look_ahead(minimum_phase=low_latency) * rate / filtered)


def low_latency_decimator(rate: float, output_rate: float) -> Stage:
    """Both steps, for channels that have nothing done to them in between."""
    decimator = Decimator(rate, working_rate(rate, output_rate), minimum_phase=True)
    return Pipeline([decimator, Thinning(rate, output_rate)])


class Thinning(Stage):
    """Goes from the `working_rate` of an input at `rate` Hz to `output_rate`, with no delay.

    A sample that is dropped gives its flags to the next.
    """

    def __init__(self, rate: float, output_rate: float) -> None:
        self._halves = working_rate(rate, output_rate) != output_rate
        self._last_flags = np.zeros(1, FLAG_DTYPE)

    def process(self, block: Block, *, final: bool = False) -> Block:
        if not self._halves:
            return block
        kept = slice(block.start % 2, None, 2)
        flags = np.concatenate([self._last_flags, block.flags])
        self._last_flags = flags[-1:]
        return Block(
            (block.start + 1) // 2,
            block.samples[kept].copy(),
            flags[:-1][kept] | block.flags[kept],
            tuple(replace(e, index=e.index / 2, known=e.known / 2) for e in block.events),
        )


class StatedThinning(Thinning):
    """The same, with the filter's delay and phase error among its diagnostics."""

    def __init__(self, rate: float, output_rate: float) -> None:
        super().__init__(rate, output_rate)
        self._rate, self._output_rate = rate, output_rate

    def diagnostics(self) -> Diagnostics:
        rate = working_rate(self._rate, self._output_rate)
        is_filtered = rate != self._rate
        delay = 1000 * look_ahead(minimum_phase=True) / rate if is_filtered else 0.0
        errors = {
            hertz: round(math.degrees(phase_error(hertz / rate)) * is_filtered, 2) + 0.0
            for hertz in STATED_HZ
            if hertz <= FLAT_TO * self._output_rate
        }
        stated = ", ".join(f"{error:.2f}° at {hertz} Hz" for hertz, error in errors.items())
        decisions = {
            "group_delay_ms": round(delay, 2),
            "phase_error_degrees": {f"{hertz} Hz": error for hertz, error in errors.items()},
        }
        note = (
            f"Low latency: the filter's delay of {delay:.1f} ms was taken off the samples' times, "
            f"which leaves a phase error of {stated}."
        )
        return Diagnostics({"low_latency": decisions}, [note])
