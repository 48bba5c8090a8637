"""The artifact's few spatial modes, and how much of each is EEG through the heart cycle."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, ndimage

from quietbore.stages.block import Samples
from quietbore.stages.pulse.cycles import OVERLAP_SECONDS, Cycle
from quietbore.stages.pulse.maps import Matrix

STEP_SECONDS = 0.008  # a difference over one step favours the EEG, whose band is the wider
SWING_STEPS = 4  # a difference over this many favours the artifact, and spikes, over drift
SMOOTHING_STEPS = 9
MOST_MODES = 8
WEAKEST_MODE = 0.12  # the mean beat's power, against that of the EEG in the same mode
LOCKED_WEIGHT = 2.0  # the mean beat shows a map more surely than the variation about it
CREST = 6.0  # of a beat's peak power to its mean
RIDGE = 1e-3
WATCHED = 24  # principal components in which outliers are sought; more would dilute a spike


@dataclass(frozen=True)
class Modes:
    """The time courses `x @ readers`, which lie on the scalp as the rows of `maps`.

    A reader passes its own map whole and cancels as much EEG as the rest of the scalp predicts.
    What EEG remains has unit variance. `power` is each mode's variance once the mean beat is
    subtracted, at each step from the R peak, and `whole_power` its mean if that is not done.
    The squared length of `swing @ outliers` is 1 for an ordinary swing.
    """

    maps: Matrix
    readers: Matrix
    power: Matrix
    whole_power: Samples
    outliers: Matrix


def step_for(rate: float) -> int:
    """Samples in one step."""
    return max(1, round(STEP_SECONDS * rate))


def fit_modes(
    cycles: Sequence[Cycle], channels: NDArray[np.intp], rate: float, count: int | None
) -> Modes:
    """`count` modes of `channels`, or as many as stand above chance."""
    stack = _Stack.of(cycles, channels, rate)
    swings = stack.differenced(SWING_STEPS)
    slopes = stack.differenced(1)
    strongest = linalg.eigh(swings.locked_covariance())[1][:, -2:]
    activity = slopes.power(strongest).sum(axis=1) + 1e-9
    activity = np.pad(activity, (1, 0), "edge")

    inside, outside = _subspaces(swings, activity, count)
    # A generalised sidelobe canceller: what lies outside the maps is EEG, and predicts that inside.
    # Artifact is noise to this regression, so it learns from slopes, and mostly in diastole.
    eeg = _regular(slopes.covariance(1 / activity))
    prediction = np.linalg.solve(outside.T @ eeg @ outside, outside.T @ eeg @ inside)
    readers = inside - outside @ prediction

    # Curvature is nearly all EEG. Outside the maps, it shows how much variance goes with it.
    varying = _regular(stack.covariance())
    curvature = _regular(slopes.differenced(1).covariance(1 / activity))
    scale = np.median(linalg.eigvalsh(*(outside.T @ c @ outside for c in (varying, curvature))))
    if inside.shape[1]:
        turn = linalg.eigh(*(readers.T @ c @ readers for c in (varying, scale * curvature)))[1]
        readers, inside = readers @ turn, inside @ np.linalg.inv(turn).T
    power = stack.power(readers)
    whole_power = np.mean(power + (stack.locked @ readers) ** 2, axis=0)
    return Modes(inside.T, readers, power, whole_power, _outlier_readers(swings))


def _subspaces(swings: _Stack, activity: Samples, count: int | None) -> tuple[Matrix, Matrix]:
    """Orthonormal columns that span the artifact's maps, and those that span all else."""
    cycles, _, channels = swings.varying.shape
    diastole = _regular(swings.covariance(1 / activity))
    locked = swings.locked_covariance() - swings.covariance() / cycles
    if count is None:
        ratios = linalg.eigvalsh(locked, diastole)
        # Chance grows with the number of channels to choose from, against the steps in a cycle.
        chance = (1 + np.sqrt(channels * SWING_STEPS / len(swings.locked))) ** 2 / cycles
        above = int(np.sum(ratios > max(WEAKEST_MODE, 2 * chance)))
        # With few channels, the artifact's maps would span the brain's signal as well.
        count = min(above, MOST_MODES, channels // 3)
    count = min(count, channels - 1)
    # Modes that share a mean waveform are told apart by how they vary in systole.
    evidence = LOCKED_WEIGHT * locked + swings.covariance(activity)
    maps = diastole @ linalg.eigh(evidence, diastole)[1][:, ::-1]
    basis = linalg.qr(maps)[0]
    return basis[:, :count], basis[:, count:]


def _outlier_readers(swings: _Stack) -> Matrix:
    # The mean beat is counted as ordinary, so that one left unsubtracted is no outlier.
    ordinary = swings.covariance() + CREST * swings.locked_covariance()
    variances, axes = linalg.eigh(_regular(ordinary))
    readers = axes[:, -WATCHED:] / np.sqrt(variances[-WATCHED:])
    typical = np.median(np.sum((swings.varying @ readers) ** 2, axis=2)[swings.reached])
    return readers / np.sqrt(max(typical, 1e-9))


def _regular(covariance: Matrix) -> Matrix:
    """Invertible even under an average reference, or with bridged electrodes."""
    ridge = RIDGE * np.median(np.diag(covariance)) + 1e-9
    return covariance + ridge * np.eye(len(covariance))


@dataclass(frozen=True)
class _Stack:
    """Cycles as their mean (step, channel) and what varies about it (cycle, step, channel)."""

    locked: Samples
    varying: Samples
    reached: NDArray[np.bool_]  # (cycle, step): False past the end of a short cycle

    @classmethod
    def of(cls, cycles: Sequence[Cycle], channels: NDArray[np.intp], rate: float) -> _Stack:
        step = step_for(rate)
        length = np.median([len(cycle.waves) for cycle in cycles]) - OVERLAP_SECONDS * rate / 2
        waves = np.zeros((len(cycles), int(length / step), len(channels)))
        sound = np.zeros(waves.shape, bool)
        for row, cycle in enumerate(cycles):
            part = cycle.waves[::step, channels][: waves.shape[1]]
            waves[row, : len(part)], sound[row, : len(part)] = part, cycle.sound[channels]
        locked = waves.sum(axis=0) / np.maximum(sound.sum(axis=0), 1)
        return cls(locked, (waves - locked) * sound, np.logical_or.reduce(sound, axis=2))

    def differenced(self, lag: int) -> _Stack:
        reached = self.reached[:, lag:]
        varying = (self.varying[:, lag:] - self.varying[:, :-lag]) * reached[..., None]
        return _Stack(self.locked[lag:] - self.locked[:-lag], varying, reached)

    def locked_covariance(self) -> Matrix:
        return self.locked.T @ self.locked / len(self.locked)

    def covariance(self, weights: Samples | None = None) -> Matrix:
        """Of what varies. `weights` has one for each step of the undifferenced cycle."""
        steps = len(self.locked)
        weights = np.ones(steps) if weights is None else weights[-steps:]
        rows = (self.varying * np.sqrt(weights)[:, None]).reshape(-1, self.varying.shape[2])
        return rows.T @ rows / np.sum(self.reached * weights)

    def power(self, readers: Matrix) -> Matrix:
        """The variance that each reader finds at each step."""
        total = np.sum((self.varying @ readers) ** 2, axis=0)
        mean = total / np.maximum(self.reached.sum(axis=0), 1)[:, None]
        return ndimage.uniform_filter1d(mean, SMOOTHING_STEPS, axis=0)
