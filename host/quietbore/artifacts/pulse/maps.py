"""Where on the scalp the artifact lies."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from quietbore.artifacts.pulse.cycles import Cycle, mean_cycle
from quietbore.core.block import Samples

Matrix = NDArray[np.float64]

LEARNING_HZ = 250  # samples closer than this add little to a covariance
MAX_MAPS = 6


@dataclass(frozen=True)
class Training:
    """Samples of the sound `channels`, as the part `locked` to the beat and the `varying` rest."""

    channels: NDArray[np.intp]
    locked: Samples
    varying: Samples
    cycles: int

    @classmethod
    def of(cls, cycles: Sequence[Cycle], channels: NDArray[np.intp], rate: float) -> Training:
        step = max(1, int(rate / LEARNING_HZ))
        mean = mean_cycle(cycles)
        locked = [mean[: len(cycle.waves) : step] for cycle in cycles]
        varying = [
            (cycle.waves[::step] - part) * cycle.sound
            for cycle, part in zip(cycles, locked, strict=True)
        ]
        return cls(
            channels, np.vstack(locked)[:, channels], np.vstack(varying)[:, channels], len(cycles)
        )


@dataclass(frozen=True)
class Components:
    """What a filter subtracts: the time courses `readers @ x`, spread over the scalp by `maps`."""

    maps: Matrix
    readers: Matrix


def artifact_maps(training: Training, count: int | None) -> Matrix:
    """Orthonormal columns that span the mean beat: `count`, or as many as stand above chance."""
    locked, varying = _covariance(training.locked), _covariance(training.varying)
    maps = linalg.eigh(locked - varying / training.cycles)[1][:, ::-1]
    if count is None:
        leading = maps[:, :MAX_MAPS]
        varying += 1e-3 * np.mean(np.diag(varying + locked / 100)) * np.eye(len(varying))
        ratios = linalg.eigvalsh(leading.T @ locked @ leading, leading.T @ varying @ leading)
        # With few channels, the artifact's maps would span the brain's signal as well.
        count = min(int(np.sum(ratios > max(0.25, 6 / training.cycles))), len(maps) // 3)
    return maps[:, : min(count, len(maps) - 1)]


def _covariance(samples: Samples) -> Matrix:
    return samples.T @ samples / len(samples)
