"""The rack's blocks, corrected and raw side by side, at the output rate."""

from __future__ import annotations

import math

import numpy as np

from quietbore.protocol import Flag
from quietbore.stages.block import Block, Flags, Layout
from quietbore.stages.canceller.retract import HOLD_SECONDS, Retract, undo
from quietbore.stages.decimate import REACH, Decimator

WARM_UP_S, SPOILT_S = 0.1, 10.0  # of the rack's baseline, and of a template that began within that
TAIL = 0.3  # of the decimator's reach; samples that far ahead hardly count

_CORRECTED, _LEARNING, _STOPPED = Flag.CORRECTED.value, Flag.LEARNING.value, Flag.STOPPED.value


def retraction_stages(layout: Layout, output_rate: float) -> list[Retract]:
    """What must come before an Intake: nothing, if it can retract within its own look-ahead."""
    return [] if _can_retract(layout.rate, output_rate) else [Retract(layout)]


def _can_retract(rate: float, output_rate: float) -> bool:
    return rate != output_rate and TAIL * REACH / output_rate >= HOLD_SECONDS


class Intake:
    """Decimates. The samples before a STOPPED flag are retracted while they are still ahead."""

    def __init__(self, layout: Layout, output_rate: float) -> None:
        self._rate, self._width = layout.rate, len(layout.names)
        self._decimator = Decimator(layout.rate, output_rate)
        self._stride, self._cycle = self._decimator.step.as_integer_ratio()
        self.step = layout.rate / output_rate
        self.reach = 0 if self.step == 1 else math.floor(REACH * self.step)
        self._retracts = _can_retract(layout.rate, output_rate)
        self._spoilt_stop = 0

    def horizon(self, index: int) -> int:
        """The last input sample that is in by the time of an output sample."""
        return index * self._stride // self._cycle + self.reach

    def take(self, block: Block, *, final: bool) -> Block:
        """Twice the columns: those that the rack corrected, and then the raw ones."""
        wide = block.samples if block.raw is None else block.raw
        samples = np.concatenate([block.samples, wide], axis=1)
        both = Block(block.start, samples, self._rack_flags(block), block.events)
        outputs = []
        for stop in (both.flags & _STOPPED).nonzero()[0].tolist() if self._retracts else ():
            before, both = both.split(block.start + stop - both.start)
            outputs.append(self._decimator.process(before))
            self._undo(both.split(1)[0])
            self._undo(self._decimator.latest(math.ceil(HOLD_SECONDS * self._rate)))
        return Block.join([*outputs, self._decimator.process(both, final=final)])

    def _undo(self, both: Block | None) -> None:
        if both:
            undo(both.samples[:, : self._width], both.samples[:, self._width :], both.flags)

    def _rack_flags(self, block: Block) -> Flags:
        """A template that the rack began before it had a baseline does not count as correcting."""
        flags = block.flags.copy()
        if block.start < SPOILT_S * self._rate:
            warming = flags[: max(round(WARM_UP_S * self._rate) - block.start, 0)]
            if (warming & _LEARNING).any():
                self._spoilt_stop = round(SPOILT_S * self._rate)
            spoilt = flags[: max(self._spoilt_stop - block.start, 0)]
            spoilt[spoilt & _CORRECTED != 0] |= _LEARNING
        return flags
