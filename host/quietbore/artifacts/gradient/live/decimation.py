"""The rack's blocks, corrected and raw, at the output rate."""

from __future__ import annotations

import math
from dataclasses import replace

from quietbore.artifacts.gradient.live.retract import HOLD_SECONDS, Retract, undo
from quietbore.core.block import Block
from quietbore.core.flags import Flags, SampleFlag
from quietbore.core.layout import Layout
from quietbore.dsp.decimate import REACH, Decimator

WARM_UP_S, UNUSABLE_SECONDS = (
    0.1,
    10.0,
)  # of the rack's baseline, and of a template that began within that
TAIL = 0.3  # of the decimator's reach; samples that far ahead hardly count

_REMOVED, _LEFT, _STOPPED = (
    SampleFlag.GRADIENT_REMOVED.value,
    SampleFlag.GRADIENT_LEFT.value,
    SampleFlag.SCAN_STOPPED.value,
)


def retraction_stages(layout: Layout, output_rate: float) -> list[Retract]:
    """What must come before an Intake: nothing, if it can retract within its own look-ahead."""
    return [] if _can_retract(layout.rate, output_rate) else [Retract(layout)]


def _can_retract(rate: float, output_rate: float) -> bool:
    return rate != output_rate and TAIL * REACH / output_rate >= HOLD_SECONDS


class RackDecimator:
    """Decimates. The samples before a STOPPED flag are retracted while they are still ahead."""

    def __init__(self, layout: Layout, output_rate: float) -> None:
        self._rate = layout.rate
        self._corrected, self._raw = (Decimator(layout.rate, output_rate) for _ in range(2))
        self._stride, self._cycle = self._raw.step.as_integer_ratio()
        self.step = layout.rate / output_rate
        self.reach = 0 if self.step == 1 else math.floor(REACH * self.step)
        self._retracts = _can_retract(layout.rate, output_rate)
        self._spoilt_stop = 0

    def horizon(self, index: int) -> int:
        """The last input sample that is in by the time of an output sample."""
        return index * self._stride // self._cycle + self.reach

    def take(self, block: Block, *, final: bool) -> Block:
        """The block at the output rate, with its `raw`."""
        raw = block.samples if block.raw is None else block.raw
        block = Block(block.start, block.samples, self._rack_flags(block), block.events, raw)
        outputs, first = [], block.start
        for stop in (block.flags & _STOPPED).nonzero()[0].tolist() if self._retracts else ():
            before, block = block.split(first + stop - block.start)
            outputs.append(self._decimate(before))
            hold = math.ceil(HOLD_SECONDS * self._rate)
            if (held := self._corrected.latest(hold)) and (held_raw := self._raw.latest(hold)):
                undo(held.samples, held_raw.samples, held.flags)
            stopped, block = block.split(1)
            samples = stopped.samples.copy()
            undo(samples, raw[stop], stopped.flags)
            outputs.append(self._decimate(replace(stopped, samples=samples)))
        return Block.join([*outputs, self._decimate(block, final=final)])

    def _decimate(self, block: Block, *, final: bool = False) -> Block:
        assert block.raw is not None
        raw = self._raw.process(Block(block.start, block.raw, block.flags), final=final).samples
        rack = self._corrected.process(block, final=final)
        return Block(rack.start, rack.samples, rack.flags, rack.events, raw)

    def _rack_flags(self, block: Block) -> Flags:
        """A template that the rack began before it had a baseline does not count as correcting."""
        flags = block.flags.copy()
        if block.start < UNUSABLE_SECONDS * self._rate:
            warming = flags[: max(round(WARM_UP_S * self._rate) - block.start, 0)]
            if (warming & _LEFT).any():
                self._spoilt_stop = round(UNUSABLE_SECONDS * self._rate)
            spoilt = flags[: max(self._spoilt_stop - block.start, 0)]
            spoilt[spoilt & _REMOVED != 0] |= _LEFT
        return flags
