"""The artifact's few spatial modes, and how much of each is EEG through the heart cycle."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, ndimage

from quietbore.artifacts.pulse.cycles import OVERLAP_SECONDS, Cycle
from quietbore.artifacts.pulse.maps import Matrix
from quietbore.core.block import Samples

STEP_SECONDS = 0.008  # a difference over one step favours the EEG, whose band is the wider
SWING_STEPS = 4  # a difference over this many favours the artifact, and spikes, over drift
ECHO_STEPS = 3  # a quarter of an alpha wave; a spike also takes about this long to rise
SMOOTHING_STEPS = 9
MAX_MODES = 8
SPARE_MODES = 2  # for those that share a mean waveform, and so do not show in the mean beat
WEAKEST_MODE = 0.12  # the mean beat's power, against that of the EEG in the same mode
LOCKED_WEIGHT = 2.0  # the mean beat shows a map more surely than the variation about it
CREST = 6.0  # of a beat's peak power to its mean
RIDGE = 1e-3
ECHO_RIDGE = 0.1
STEADY_SHARE = 3.0  # artifact that ignores the beat, against that which follows it, at most
MIN_VARIATION = 0.1  # of the mean beat's power
UNWATCHED = 2  # the strongest modes, in which a large beat would pass for an outlier
WATCHED = 24  # principal components in which outliers are sought; more would dilute a spike


@dataclass(frozen=True)
class Modes:
    """The time courses `x @ readers + earlier @ echoes`, whose scalp maps are the rows of `maps`.

    `earlier` is `x` ECHO_STEPS before. A mode passes its own map whole and cancels as much EEG as
    the rest of the scalp predicts. `power` is each mode's variance against that of the EEG left
    in it, at each step from the R peak, once the mean beat is subtracted; `whole_power` is its mean
    if that is not done. The squared length of `(x - earlier) @ outliers` is ordinarily 1.
    """

    maps: Matrix
    readers: Matrix
    echoes: Matrix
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
    present, echoes = _finer_prediction(stack, readers, outside, power)
    outliers = _outlier_readers(stack.differenced(ECHO_STEPS), inside[:, -UNWATCHED:])
    eeg_power = _eeg_power(power, whole_power)
    power, whole_power = power / eeg_power, whole_power / eeg_power
    return Modes(inside.T, readers - present, -echoes, power, whole_power, outliers)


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
        count = min(above and above + SPARE_MODES, MAX_MODES, channels // 3)
    count = min(count, channels - 1)
    # Modes that share a mean waveform are told apart by how they vary in systole.
    evidence = LOCKED_WEIGHT * locked + swings.covariance(activity)
    maps = diastole @ linalg.eigh(evidence, diastole)[1][:, ::-1]
    basis = linalg.qr(maps)[0]
    return basis[:, :count], basis[:, count:]


def _finer_prediction(
    stack: _Stack, readers: Matrix, outside: Matrix, power: Matrix
) -> tuple[Matrix, Matrix]:
    """What the present and the earlier EEG outside the maps still predict of each mode.

    Two moments let the prediction differ between slow waves and alpha, which lie differently.
    """
    axes = outside @ linalg.eigh(outside.T @ stack.covariance() @ outside)[1][:, -WATCHED:]
    seen, reached = stack.through(axes), stack.reached[:, ECHO_STEPS:]
    regressors = np.concatenate([seen[:, ECHO_STEPS:], seen[:, :-ECHO_STEPS]], axis=2)[reached]
    courses = stack.through(readers)[:, ECHO_STEPS:][reached]
    weights = 1 / np.maximum(power[ECHO_STEPS:], 1)[np.nonzero(reached)[1]]
    prior = ECHO_RIDGE * regressors.T @ regressors
    fitted = np.zeros((regressors.shape[1], readers.shape[1]))
    for mode in range(readers.shape[1]):
        weighted = regressors.T * weights[:, mode]
        normal = _regular(weighted @ regressors) + prior
        fitted[:, mode] = np.linalg.solve(normal, weighted @ courses[:, mode])
    present, earlier = np.split(fitted, 2)
    return axes @ present, axes @ earlier


def _eeg_power(power: Matrix, whole_power: Samples) -> Samples:
    """Unity, or more in a mode whose power is too steady to be the artifact's."""
    mean, least = power.mean(axis=0), np.quantile(power, 0.15, axis=0)
    following = np.maximum(mean - least, MIN_VARIATION * (whole_power - mean))
    return np.maximum(least - STEADY_SHARE * following, 1)


def _outlier_readers(swings: _Stack, unwatched: Matrix) -> Matrix:
    watched = linalg.qr(unwatched)[0][:, unwatched.shape[1] :]
    # The mean beat is counted as ordinary, so that one left unsubtracted is no outlier.
    ordinary = _regular(swings.covariance() + CREST * swings.locked_covariance())
    variances, axes = linalg.eigh(watched.T @ ordinary @ watched)
    readers = watched @ axes[:, -WATCHED:] / np.sqrt(variances[-WATCHED:])
    typical = np.median(np.sum(swings.through(readers) ** 2, axis=2)[swings.reached])
    return readers / np.sqrt(max(typical, 1e-9))


def _products(waves: Samples) -> Matrix:
    rows = waves.reshape(-1, waves.shape[-1])
    return (rows.T @ rows).astype(float)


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
        waves = np.zeros((len(cycles), int(length / step), len(channels)), np.float32)
        sound = np.zeros(waves.shape, bool)
        for row, cycle in enumerate(cycles):
            part = cycle.waves[::step][: waves.shape[1]].take(channels, axis=1)
            waves[row, : len(part)], sound[row, : len(part)] = part, cycle.sound[channels]
        locked = waves.sum(axis=0) / np.maximum(sound.sum(axis=0, dtype=np.float32), 1)
        return cls(locked, (waves - locked) * sound, np.logical_or.reduce(sound, axis=2))

    def differenced(self, lag: int) -> _Stack:
        reached = self.reached[:, lag:]
        varying = (self.varying[:, lag:] - self.varying[:, :-lag]) * reached[..., None]
        return _Stack(self.locked[lag:] - self.locked[:-lag], varying, reached)

    def locked_covariance(self) -> Matrix:
        locked = self.locked.astype(float)
        return locked.T @ locked / len(locked)

    def covariance(self, weights: Samples | None = None) -> Matrix:
        """Of what varies. `weights` has one for each step of the undifferenced cycle."""
        steps = len(self.locked)
        if weights is None:
            return self._plain
        weights = weights[-steps:] / weights.max()
        rows = self.varying * np.sqrt(weights, dtype=np.float32)[:, None]
        return _products(rows) / np.sum(self.reached * weights)

    @functools.cached_property
    def _plain(self) -> Matrix:
        return _products(self.varying) / np.sum(self.reached)

    def through(self, readers: Matrix) -> Samples:
        """What varies, as each reader finds it."""
        rows = self.varying.reshape(-1, len(readers)) @ readers.astype(np.float32)
        return rows.reshape(*self.reached.shape, readers.shape[1]).astype(float)

    def power(self, readers: Matrix) -> Matrix:
        """The variance that each reader finds at each step."""
        total = np.sum(self.through(readers) ** 2, axis=0)
        mean = total / np.maximum(self.reached.sum(axis=0), 1)[:, None]
        return ndimage.uniform_filter1d(mean, SMOOTHING_STEPS, axis=0)
