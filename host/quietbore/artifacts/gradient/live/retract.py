"""Undoing the last samples before the rack noticed that a scan had stopped."""

import math
from dataclasses import replace

import numpy as np

from quietbore.core.block import Block, Samples
from quietbore.core.flags import FLAG_DTYPE, Flags, SampleFlag
from quietbore.core.layout import Layout
from quietbore.core.stage import Stage

HOLD_SECONDS = 0.003  # longer covers a slower detection, and delays the stream by as much


def restore_raw(samples: Samples, raw: Samples, flags: Flags) -> None:
    """Overwrite `samples` with `raw`, and flag them as uncorrected, in place."""
    samples[:] = raw
    flags[:] = flags & ~FLAG_DTYPE(SampleFlag.GRADIENT_REMOVED) | SampleFlag.GRADIENT_LEFT.value


class Retract(Stage):
    """Restores the raw 3 ms up to each SCAN_STOPPED flag, and flags them as uncorrected.

    A template subtracted from a silent signal is itself an artifact, and the rack needs a few
    samples to detect that. Takes the rack's blocks, with `raw`, at the rate of `layout`, and gives
    them 3 ms later.
    """

    def __init__(self, layout: Layout) -> None:
        self._hold = math.ceil(HOLD_SECONDS * layout.rate)
        self._held: list[Block] = []

    def process(self, block: Block, *, final: bool = False) -> Block:
        joined = Block.join([*self._held, block])
        stops = np.flatnonzero(joined.flags & SampleFlag.SCAN_STOPPED)
        if len(stops) and joined.raw is not None:
            samples, flags = joined.samples.copy(), joined.flags.copy()
            for stop in stops:
                rows = slice(max(stop - self._hold, 0), stop + 1)
                restore_raw(samples[rows], joined.raw[rows], flags[rows])
            joined = replace(joined, samples=samples, flags=flags)
        ready, held = joined.split(len(joined) if final else len(joined) - self._hold)
        self._held = [held]
        return ready
