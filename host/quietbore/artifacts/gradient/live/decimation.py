"""Decimating the rack's corrected and raw samples side by side."""

from __future__ import annotations

import math
from dataclasses import replace

from quietbore.artifacts.gradient.live.retract import HOLD_SECONDS, Retract, restore_raw
from quietbore.core.block import Block
from quietbore.core.flags import Flags, SampleFlag
from quietbore.core.layout import Layout
from quietbore.dsp.decimate import REACH, Decimator, look_ahead

# A template that the rack starts before it has found its baseline is biased for a while. Longer
# times let less of that bias through unmarked, but mark more good samples.
BASELINE_SECONDS, BIASED_SECONDS = 0.1, 10.0
# The far end of the decimator's look-ahead, whose taps are nearly zero. A larger share spares the
# delay of a Retract at higher output rates, but lets more of a wrong subtraction through.
TAIL_SHARE = 0.3

_REMOVED, _LEFT, _STOPPED = (
    SampleFlag.GRADIENT_REMOVED.value,
    SampleFlag.GRADIENT_LEFT.value,
    SampleFlag.SCAN_STOPPED.value,
)


def retraction_stages(layout: Layout, output_rate: float) -> list[Retract]:
    """The stages that must come between the rack and a LiveGradientRemover.

    That is a Retract at the rate of `layout`, unless decimation to `output_rate` Hz looks far
    enough ahead for the remover to retract with no added delay.
    """
    return [] if _can_retract(layout.rate, output_rate) else [Retract(layout)]


def _can_retract(rate: float, output_rate: float) -> bool:
    return rate != output_rate and TAIL_SHARE * REACH / output_rate >= HOLD_SECONDS


class RackDecimator:
    """Decimates, and retracts the samples before a SCAN_STOPPED flag within its look-ahead.

    An output depends on the input from `reach_back` samples before its time to `reach` after it.
    """

    def __init__(self, layout: Layout, output_rate: float, *, low_latency: bool = False) -> None:
        self._rate = layout.rate
        self._corrected, self._raw = (
            Decimator(layout.rate, output_rate, minimum_phase=low_latency) for _ in range(2)
        )
        self._numerator, self._denominator = self._raw.step.as_integer_ratio()
        self.step, self.output_rate = layout.rate / output_rate, output_rate
        ahead = look_ahead(minimum_phase=low_latency)
        self.reach, self.reach_back = (
            0 if self.step == 1 else math.floor(each * self.step)
            for each in (ahead, 2 * REACH - ahead)
        )
        self._retracts = low_latency or _can_retract(layout.rate, output_rate)
        self._biased_stop = 0

    def horizon(self, index: int) -> int:
        """The last input sample that has arrived when output sample `index` is produced."""
        return index * self._numerator // self._denominator + self.reach

    def process(self, block: Block, *, final: bool) -> Block:
        """The block at the output rate, with its `raw`."""
        raw = block.samples if block.raw is None else block.raw
        block = Block(block.start, block.samples, self._rack_flags(block), block.events, raw)
        outputs, first = [], block.start
        for stop in (block.flags & _STOPPED).nonzero()[0].tolist() if self._retracts else ():
            before, block = block.split(first + stop - block.start)
            outputs.append(self._decimate(before))
            hold = math.ceil(HOLD_SECONDS * self._rate)
            if (held := self._corrected.latest(hold)) and (held_raw := self._raw.latest(hold)):
                restore_raw(held.samples, held_raw.samples, held.flags)
            stopped, block = block.split(1)
            samples = stopped.samples.copy()
            restore_raw(samples, raw[stop], stopped.flags)
            outputs.append(self._decimate(replace(stopped, samples=samples)))
        return Block.join([*outputs, self._decimate(block, final=final)])

    def _decimate(self, block: Block, *, final: bool = False) -> Block:
        assert block.raw is not None
        raw = self._raw.process(Block(block.start, block.raw, block.flags), final=final).samples
        rack = self._corrected.process(block, final=final)
        return Block(rack.start, rack.samples, rack.flags, rack.events, raw)

    def _rack_flags(self, block: Block) -> Flags:
        """The flags, with GRADIENT_LEFT added wherever the rack's template may be biased."""
        flags = block.flags.copy()
        if block.start < BIASED_SECONDS * self._rate:
            warming = flags[: max(round(BASELINE_SECONDS * self._rate) - block.start, 0)]
            if (warming & _LEFT).any():
                self._biased_stop = round(BIASED_SECONDS * self._rate)
            biased = flags[: max(self._biased_stop - block.start, 0)]
            biased[biased & _REMOVED != 0] |= _LEFT
        return flags
