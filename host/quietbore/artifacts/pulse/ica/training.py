"""The samples that ICA is fitted to, and what they show of the artifact and the EEG."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from quietbore.artifacts.pulse.cycles import FLAT_UV, MIN_CYCLES, Cycle, mean_cycle
from quietbore.artifacts.pulse.spatial import Channels, Matrix
from quietbore.core.block import Samples
from quietbore.dsp import signal
from quietbore.dsp.eigen import generalised_eigh

TRAINING_HZ = 250  # samples closer than this add time to a fit, and little to a covariance
MAX_RANK = 6  # each further component takes less artifact, and as much EEG
MIN_POWER_RATIO = 0.25  # locked to varying, for a dimension to count; less would count EEG
MAX_SIZE_RATIO = 1.5  # of a cycle's rms to the median; more would learn the edges of a movement
FAST_BAND_HZ = 19.0, 45.0  # lower holds pulse artifact; higher, mains and amplifier noise
# What varies from beat to beat holds artifact too, which matches some EEG by chance. So other views
# of the EEG are added, each counting as this many seconds. More fits this subject's EEG less well.
HEAD_MODEL_SECONDS, FAST_BAND_SECONDS, WHITE_SECONDS = 240.0, 120.0, 40.0


@dataclass(frozen=True)
class TrainingData:
    """`cycles` heart cycles end to end, as their mean (`locked`) and the `varying` rest.

    Both are in microvolts, of shape (time, channel), at `rate` Hz.
    """

    locked: Samples
    varying: Samples
    cycles: int
    rate: float

    @classmethod
    def of(cls, cycles: Sequence[Cycle], channels: Channels, rate: float) -> TrainingData:
        # A channel that is zeroed in some cycles bends the maps, so leave those out if possible.
        complete = [cycle for cycle in cycles if cycle.valid[channels].all()]
        if len(complete) >= MIN_CYCLES:
            cycles = complete
        sizes = np.array([cycle.samples[:, channels].std() for cycle in cycles])
        still = sizes <= MAX_SIZE_RATIO * np.median(sizes)
        if still.sum() >= MIN_CYCLES:
            cycles = list(itertools.compress(cycles, still))
        step = max(1, int(rate / TRAINING_HZ))
        mean = mean_cycle(cycles)
        locked = [mean[: len(cycle.samples) : step] for cycle in cycles]
        varying = [
            (cycle.samples[::step] - part) * cycle.valid
            for cycle, part in zip(cycles, locked, strict=True)
        ]
        locked_rows, varying_rows = (np.vstack(parts)[:, channels] for parts in (locked, varying))
        return cls(locked_rows, varying_rows, len(cycles), rate / step)

    def artifact_maps(self, count: int) -> Matrix:
        """The mean beat's first principal axes, of shape (channel, `count`), less chance's part."""
        locked, varying = _covariance(self.locked), _covariance(self.varying)
        return np.asarray(np.linalg.eigh(locked - varying / self.cycles)[1][:, ::-1][:, :count])

    def eeg_covariance(self, maps: Matrix, sources: Matrix | None) -> Matrix:
        """The EEG's covariance between channels, to an arbitrary scale.

        `maps` are from `artifact_maps`. `sources` is the head model's covariance, if there is one.
        """
        band = signal.butter(2, FAST_BAND_HZ, "band", fs=self.rate, output="sos")
        views = [
            (len(self.varying) / self.rate, _covariance(self.varying)),
            (FAST_BAND_SECONDS, _covariance(signal.sosfiltfilt(band, self.varying, axis=0))),
            (WHITE_SECONDS, np.eye(len(maps))),
        ]
        if sources is not None:
            views.append((HEAD_MODEL_SECONDS, sources))
        total = np.zeros((len(maps), len(maps)))
        for seconds, view in views:  # brought to one size outside the maps, where all is EEG
            outside = np.trace(view) - np.trace(maps.T @ view @ maps)
            total += seconds * view / max(outside, FLAT_UV**2)
        return total

    def artifact_rank(self) -> int:
        """How many spatial dimensions of the mean beat stand above chance."""
        locked, varying = _covariance(self.locked), _covariance(self.varying)
        leading = self.artifact_maps(MAX_RANK)
        varying += 1e-3 * np.mean(np.diag(varying + locked / 100)) * np.eye(len(varying))
        ratios = generalised_eigh(leading.T @ locked @ leading, leading.T @ varying @ leading)[0]
        above_chance = int(np.sum(ratios > max(MIN_POWER_RATIO, 6 / self.cycles)))
        # With few channels, the artifact's maps would span the brain's signal as well.
        return min(above_chance, len(locked) // 3)


def _covariance(samples: Samples) -> Matrix:
    return samples.T @ samples / len(samples)
