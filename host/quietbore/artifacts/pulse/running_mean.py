"""The mean of a set of heart cycles that changes little from one beat to the next."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from quietbore.artifacts.pulse.cycles import Cycle
from quietbore.core.block import Samples


class RunningMean:
    """Gives what `mean_cycle` would, but adds and subtracts only the cycles that came and went."""

    def __init__(self, channels: int) -> None:
        self._cycles: dict[tuple[float, int, bytes], Cycle] = {}
        self._total = np.zeros((0, channels))
        self._count = np.zeros((0, channels))

    def of(self, cycles: Sequence[Cycle]) -> Samples:
        wanted = {(c.beat, len(c.samples), c.valid.tobytes()): c for c in cycles}
        length = max(len(cycle.samples) for cycle in cycles)
        if (more := length - len(self._total)) > 0:
            self._total, self._count = (
                np.pad(each, [(0, more), (0, 0)]) for each in (self._total, self._count)
            )
        for change, these, others in (
            (np.subtract, self._cycles, wanted),
            (np.add, wanted, self._cycles),
        ):
            for cycle in (cycle for key, cycle in these.items() if key not in others):
                total, count = self._total[: len(cycle.samples)], self._count[: len(cycle.samples)]
                change(total, cycle.samples, out=total)
                change(count, cycle.valid.astype(float), out=count)
        self._cycles = wanted
        return self._total[:length] / np.maximum(self._count[:length], max(len(cycles) / 2, 1))
