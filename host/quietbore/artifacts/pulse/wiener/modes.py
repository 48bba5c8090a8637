"""The artifact's few spatial modes, and how much of each is EEG filtered the heart cycle."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, ndimage

from quietbore.artifacts.pulse.cycles import OVERLAP_SECONDS, Cycle
from quietbore.artifacts.pulse.spatial import Channels, Matrix
from quietbore.core.block import Samples

STEP_SECONDS = 0.008  # a difference over one step favours the EEG, whose band is the wider
LONG_DIFF_STEPS = 4  # a difference over this many favours the artifact, and spikes, over drift
LAG_STEPS = 3  # a quarter of an alpha wave; a spike also takes about this long to rise
SMOOTHING_STEPS = 9  # of the power filtered the cycle: more is steadier, but blurs the peak
MAX_MODES = 8  # each further mode takes less artifact, and leaves less to predict the EEG from
SPARE_MODES = 2  # for those that share a mean waveform, and so do not show in the mean beat
MIN_MODE_POWER = 0.12  # the mean beat's power, against that of the EEG in the same mode
LOCKED_WEIGHT = 2.0  # the mean beat shows a map more surely than the variation about it
PEAK_TO_MEAN = 6.0  # of a beat's power; less would let an unsubtracted beat pass for an outlier
RIDGE = 1e-3  # keeps a covariance invertible; more would blur its weak directions
LAG_RIDGE = 0.1  # shrinks the lagged regression: less overfits, more predicts less of the EEG
STEADY_SHARE = 3.0  # artifact that ignores the beat, against that which follows it, at most
MIN_VARIATION = 0.1  # of the mean beat's power
IGNORED_MODES = 2  # the strongest modes, in which a large beat would pass for an outlier
MAX_AXES = 24  # principal components in which outliers are sought; more would dilute a spike


@dataclass(frozen=True)
class Modes:
    """Spatial components, whose time courses are `x @ filters + earlier @ lagged_filters`.

    `earlier` is `x` LAG_STEPS before. A mode passes its own scalp map, a row of `maps`, with unit
    gain, and cancels as much EEG as the rest of the scalp predicts. `power` (step, mode) is each
    mode's variance against that of the EEG left in it, at each step from the R peak, once the mean
    beat is subtracted; `total_power` is its mean if that is not done. The squared length of
    `(x - earlier) @ outlier_filters` is a squared Mahalanobis distance, scaled to a median of 1.
    """

    maps: Matrix
    filters: Matrix
    lagged_filters: Matrix
    power: Matrix
    total_power: Samples
    outlier_filters: Matrix


def step_for(rate: float) -> int:
    """Samples in one step."""
    return max(1, round(STEP_SECONDS * rate))


def fit_modes(cycles: Sequence[Cycle], channels: Channels, rate: float, count: int | None) -> Modes:
    """`count` modes of `channels`, or as many as stand above chance."""
    stack = _Stack.of(cycles, channels, rate)
    long_diffs = stack.differenced(LONG_DIFF_STEPS)
    short_diffs = stack.differenced(1)
    strongest = linalg.eigh(long_diffs.locked_covariance())[1][:, -2:]
    activity = short_diffs.power(strongest).sum(axis=1) + 1e-9
    activity = np.pad(activity, (1, 0), "edge")

    inside, outside = _subspaces(long_diffs, activity, count)
    # A generalised sidelobe canceller: what lies outside the maps is EEG, and predicts that inside.
    # Artifact is noise to this regression, so it learns from differences, and mostly in diastole.
    eeg = _regularised(short_diffs.covariance(1 / activity))
    prediction = np.linalg.solve(outside.T @ eeg @ outside, outside.T @ eeg @ inside)
    filters = inside - outside @ prediction

    # Curvature is nearly all EEG. Outside the maps, it shows how much variance goes with it.
    varying = _regularised(stack.covariance())
    curvature = _regularised(short_diffs.differenced(1).covariance(1 / activity))
    scale = np.median(linalg.eigvalsh(*(outside.T @ c @ outside for c in (varying, curvature))))
    if inside.shape[1]:
        rotation = linalg.eigh(*(filters.T @ c @ filters for c in (varying, scale * curvature)))[1]
        filters, inside = filters @ rotation, inside @ np.linalg.inv(rotation).T
    power = stack.power(filters)
    total_power = np.mean(power + (stack.locked @ filters) ** 2, axis=0)
    present, lagged_filters = _lagged_prediction(stack, filters, outside, power)
    outlier_filters = _outlier_filters(stack.differenced(LAG_STEPS), inside[:, -IGNORED_MODES:])
    eeg_power = _eeg_power(power, total_power)
    power, total_power = power / eeg_power, total_power / eeg_power
    return Modes(inside.T, filters - present, -lagged_filters, power, total_power, outlier_filters)


def _subspaces(long_diffs: _Stack, activity: Samples, count: int | None) -> tuple[Matrix, Matrix]:
    """Orthonormal columns that span the artifact's maps, and those that span all else."""
    cycles, _, channels = long_diffs.varying.shape
    diastole = _regularised(long_diffs.covariance(1 / activity))
    locked = long_diffs.locked_covariance() - long_diffs.covariance() / cycles
    if count is None:
        ratios = linalg.eigvalsh(locked, diastole)
        # Chance grows with the number of channels to choose from, against the steps in a cycle.
        chance = (1 + np.sqrt(channels * LONG_DIFF_STEPS / len(long_diffs.locked))) ** 2 / cycles
        above = int(np.sum(ratios > max(MIN_MODE_POWER, 2 * chance)))
        # With few channels, the artifact's maps would span the brain's signal as well.
        count = min(above and above + SPARE_MODES, MAX_MODES, channels // 3)
    count = min(count, channels - 1)
    # Modes that share a mean waveform are told apart by how they vary in systole.
    evidence = LOCKED_WEIGHT * locked + long_diffs.covariance(activity)
    maps = diastole @ linalg.eigh(evidence, diastole)[1][:, ::-1]
    basis = linalg.qr(maps)[0]
    return basis[:, :count], basis[:, count:]


def _lagged_prediction(
    stack: _Stack, filters: Matrix, outside: Matrix, power: Matrix
) -> tuple[Matrix, Matrix]:
    """What the present and the earlier EEG outside the maps still predict of each mode.

    Two lags let the prediction differ between slow samples and alpha, which lie differently.
    """
    axes = outside @ linalg.eigh(outside.T @ stack.covariance() @ outside)[1][:, -MAX_AXES:]
    projected, in_cycle = stack.filtered(axes), stack.in_cycle[:, LAG_STEPS:]
    regressors = np.concatenate([projected[:, LAG_STEPS:], projected[:, :-LAG_STEPS]], axis=2)[
        in_cycle
    ]
    courses = stack.filtered(filters)[:, LAG_STEPS:][in_cycle]
    weights = 1 / np.maximum(power[LAG_STEPS:], 1)[np.nonzero(in_cycle)[1]]
    prior = LAG_RIDGE * regressors.T @ regressors
    fitted = np.zeros((regressors.shape[1], filters.shape[1]))
    for mode in range(filters.shape[1]):
        weighted = regressors.T * weights[:, mode]
        normal = _regularised(weighted @ regressors) + prior
        fitted[:, mode] = np.linalg.solve(normal, weighted @ courses[:, mode])
    present, earlier = np.split(fitted, 2)
    return axes @ present, axes @ earlier


def _eeg_power(power: Matrix, total_power: Samples) -> Samples:
    """Unity, or more in a mode whose power is too steady to be the artifact's."""
    mean, least = power.mean(axis=0), np.quantile(power, 0.15, axis=0)
    following = np.maximum(mean - least, MIN_VARIATION * (total_power - mean))
    return np.maximum(least - STEADY_SHARE * following, 1)


def _outlier_filters(long_diffs: _Stack, ignored: Matrix) -> Matrix:
    basis = linalg.qr(ignored)[0][:, ignored.shape[1] :]
    # The mean beat is counted as ordinary, so that one left unsubtracted is no outlier.
    ordinary = _regularised(long_diffs.covariance() + PEAK_TO_MEAN * long_diffs.locked_covariance())
    variances, axes = linalg.eigh(basis.T @ ordinary @ basis)
    filters = basis @ axes[:, -MAX_AXES:] / np.sqrt(variances[-MAX_AXES:])
    typical = np.median(np.sum(long_diffs.filtered(filters) ** 2, axis=2)[long_diffs.in_cycle])
    return filters / np.sqrt(max(typical, 1e-9))


def _products(samples: Samples) -> Matrix:
    rows = samples.reshape(-1, samples.shape[-1])
    return (rows.T @ rows).astype(float)


def _regularised(covariance: Matrix) -> Matrix:
    """Invertible even under an average reference, or with bridged electrodes."""
    ridge = RIDGE * np.median(np.diag(covariance)) + 1e-9
    return covariance + ridge * np.eye(len(covariance))


@dataclass(frozen=True)
class _Stack:
    """Cycles as their mean (step, channel) and what varies about it (cycle, step, channel)."""

    locked: Samples
    varying: Samples
    in_cycle: NDArray[np.bool_]  # (cycle, step): False past the end of a short cycle

    @classmethod
    def of(cls, cycles: Sequence[Cycle], channels: Channels, rate: float) -> _Stack:
        step = step_for(rate)
        length = np.median([len(cycle.samples) for cycle in cycles]) - OVERLAP_SECONDS * rate / 2
        samples = np.zeros((len(cycles), int(length / step), len(channels)), np.float32)
        valid = np.zeros(samples.shape, bool)
        for row, cycle in enumerate(cycles):
            part = cycle.samples[::step][: samples.shape[1]].take(channels, axis=1)
            samples[row, : len(part)], valid[row, : len(part)] = part, cycle.valid[channels]
        locked = samples.sum(axis=0) / np.maximum(valid.sum(axis=0, dtype=np.float32), 1)
        return cls(locked, (samples - locked) * valid, np.logical_or.reduce(valid, axis=2))

    def differenced(self, lag: int) -> _Stack:
        in_cycle = self.in_cycle[:, lag:]
        varying = (self.varying[:, lag:] - self.varying[:, :-lag]) * in_cycle[..., None]
        return _Stack(self.locked[lag:] - self.locked[:-lag], varying, in_cycle)

    def locked_covariance(self) -> Matrix:
        locked = self.locked.astype(float)
        return locked.T @ locked / len(locked)

    def covariance(self, weights: Samples | None = None) -> Matrix:
        """Of what varies. `weights` has one for each step of the undifferenced cycle."""
        steps = len(self.locked)
        if weights is None:
            return self._unweighted
        weights = weights[-steps:] / weights.max()
        rows = self.varying * np.sqrt(weights, dtype=np.float32)[:, None]
        return _products(rows) / np.sum(self.in_cycle * weights)

    @functools.cached_property
    def _unweighted(self) -> Matrix:
        return _products(self.varying) / np.sum(self.in_cycle)

    def filtered(self, filters: Matrix) -> Samples:
        """What varies, as each filter finds it."""
        rows = self.varying.reshape(-1, len(filters)) @ filters.astype(np.float32)
        return rows.reshape(*self.in_cycle.shape, filters.shape[1]).astype(float)

    def power(self, filters: Matrix) -> Matrix:
        """The variance that each filter finds at each step."""
        total = np.sum(self.filtered(filters) ** 2, axis=0)
        mean = total / np.maximum(self.in_cycle.sum(axis=0), 1)[:, None]
        return ndimage.uniform_filter1d(mean, SMOOTHING_STEPS, axis=0)
