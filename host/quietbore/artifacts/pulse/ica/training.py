"""The samples that ICA is fitted to, and how many dimensions the artifact has in them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from quietbore.artifacts.pulse.cycles import MIN_CYCLES, Cycle, mean_cycle
from quietbore.artifacts.pulse.spatial import Channels
from quietbore.core.block import Samples

TRAINING_HZ = 250  # samples closer than this add time to a fit, and little to a covariance
MAX_RANK = 6  # each further component takes less artifact, and as much EEG
MIN_POWER_RATIO = 0.25  # locked to varying, for a dimension to count; less would count EEG


@dataclass(frozen=True)
class TrainingData:
    """`cycles` heart cycles end to end, as their mean (`locked`) and the `varying` rest.

    Both are in microvolts, of shape (time, channel).
    """

    locked: Samples
    varying: Samples
    cycles: int

    @classmethod
    def of(cls, cycles: Sequence[Cycle], channels: Channels, rate: float) -> TrainingData:
        # A channel that is zeroed in some cycles bends the maps, so leave those out if possible.
        complete = [cycle for cycle in cycles if cycle.valid[channels].all()]
        if len(complete) >= MIN_CYCLES:
            cycles = complete
        step = max(1, int(rate / TRAINING_HZ))
        mean = mean_cycle(cycles)
        locked = [mean[: len(cycle.samples) : step] for cycle in cycles]
        varying = [
            (cycle.samples[::step] - part) * cycle.valid
            for cycle, part in zip(cycles, locked, strict=True)
        ]
        return cls(np.vstack(locked)[:, channels], np.vstack(varying)[:, channels], len(cycles))

    def artifact_rank(self) -> int:
        """How many spatial dimensions of the mean beat stand above chance."""
        locked, varying = (part.T @ part / len(part) for part in (self.locked, self.varying))
        leading = linalg.eigh(locked - varying / self.cycles)[1][:, ::-1][:, :MAX_RANK]
        varying += 1e-3 * np.mean(np.diag(varying + locked / 100)) * np.eye(len(varying))
        ratios = linalg.eigvalsh(leading.T @ locked @ leading, leading.T @ varying @ leading)
        above_chance = int(np.sum(ratios > max(MIN_POWER_RATIO, 6 / self.cycles)))
        # With few channels, the artifact's maps would span the brain's signal as well.
        return min(above_chance, len(locked) // 3)
