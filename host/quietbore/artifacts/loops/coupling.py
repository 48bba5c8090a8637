"""A Kalman filter for the weights from the regressors to the EEG, and its smoother."""

from __future__ import annotations

from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from quietbore.artifacts.loops.mixing import CALIBRATION_SECONDS
from quietbore.artifacts.loops.regressors import HOP_SECONDS, MOVING_POWER, Batch
from quietbore.core.block import Samples
from quietbore.dsp.eigen import principal_axes

# The variance that the coupling gains in a second, as a share of its square: at rest, and for each
# multiple of the loops' usual power in a movement. More follows the head sooner, and fits more EEG.
DRIFT = 3e-5
MOVEMENT_DRIFT = 5e-5
MAX_ACTIVITY = 100.0  # beyond this, more drift would only forget what is known
DRIFT_RANK = 8  # the motions whose maps may drift
PRIOR = 3.0  # a weight's variance at the start, over the EEG's power; more fits more noise
FORGETTING = 1e-8  # of the prior, in a second, so that no weight is ever fixed for good
EEG_CORRELATION_SECONDS = 0.03  # the EEG gives about one independent sample in this time
NOISE_SECONDS = 20.0  # of the EEG's covariance: shorter follows the brain's state, more noisily
NOISE_FLOOR = 1e-3  # of the mean variance; keeps flat or bridged channels from counting as exact
# The covariance of the first few seconds has directions that seem quiet by chance, and what was
# learnt along them would stay. So the floor starts high, and is the mean after this many hops.
START_HOPS = 20
BURST_POWER = 2.0  # times the usual residual; a hop with more counts for that much less
DIRECTION_HOPS = 5  # between eigendecompositions, which are costly with many channels
# The share of the EEG's power that the loops must predict, in samples not yet learnt from. Loops of
# pure noise score just below zero.
MIN_SHARE, MIN_SHARE_MOVING = 0.02, 0.5
SHARE_SECONDS = 10.0  # longer is surer, and slower to notice loops that come off
SETTLING_SECONDS = 3.0  # of learning with one set of loops, before it is trusted: a few heartbeats


class Estimate(NamedTuple):
    """What is known after a hop."""

    weights: Samples  # (regressor, EEG channel), in microvolts
    uncertainty: Samples  # the weights' covariance (regressor, regressor), averaged over channels
    predictive: bool  # the loops do predict the EEG
    seconds: float  # learnt from since the start, or since the channels last changed


class Drift(NamedTuple):
    """What the smoother needs to undo one hop's drift."""

    factor: Samples  # (regressor, rank): the drift's covariance is factor @ factor.T
    gains: Samples  # (group, rank, regressor)
    directions: Samples  # (channel, direction)

    def before(self, filtered: Samples, smoothed: Samples) -> Samples:
        """The smoothed weights before the hop, from the filtered ones there and those after it."""
        change = (smoothed - filtered) @ self.directions
        groups = zip(self.gains, _groups(len(self.directions)), strict=True)
        amounts = np.hstack([gain @ change[:, group] for gain, group in groups])
        return np.asarray(smoothed - self.factor @ (amounts @ self.directions.T))


class CouplingFilter:
    """Tracks the weights as a random walk, with the EEG as the measurement's noise.

    A lead's coupling changes independently of its neighbours', while the EEG is smooth over the
    scalp. So the filter runs along the eigenvectors of the EEG's covariance: it adapts fast where
    there is little EEG, and slowly where there is much. Directions of like rank share a covariance.
    Unless it is to be `smoothed`, each `Drift` is left without its gains.
    """

    def __init__(self, rate: float, channels: int, *, smoothed: bool) -> None:
        self._rate, self._smoothed = rate, smoothed
        self._groups = _groups(channels)
        self._noise, self._directions = np.zeros((channels, channels)), np.eye(channels)
        self._variances = np.zeros(channels)  # of the noise, along those directions
        self._weights, self._covariances = np.zeros((0, channels)), np.zeros((0, 0, 0))
        self._prior = self._share = self._seconds = 0.0
        self._powers: deque[float] = deque(maxlen=round(CALIBRATION_SECONDS / HOP_SECONDS))
        self._hops = 0
        self._predictive = False

    def update(self, batch: Batch) -> tuple[Estimate, Drift]:
        """Learn from the next hop."""
        regressors, eeg = batch.regressors, batch.eeg * batch.alive
        size = regressors.shape[1]
        if not self._hops:
            self._weights = np.zeros((size, eeg.shape[1]))
            self._powers.append(batch.power)
            self._prior = PRIOR * float(np.mean(self._powers))
            self._covariances = np.tile(self._prior * np.eye(size), (len(self._groups), 1, 1))
        if batch.changed:
            self._covariances += self._prior * np.eye(size)
            self._seconds = 0.0
        drift = self._drift(batch.activity)
        if eeg.any():
            self._hops += 1
            self._seconds += len(eeg) / self._rate
            residual = eeg - regressors @ self._weights * batch.alive
            self._judge(eeg, residual, batch.activity)
            if self._hops == 1:
                self._learn_noise(residual)
            self._correct(regressors, residual)
            self._learn_noise(eeg - regressors @ self._weights * batch.alive)
        shares = [(group.stop - group.start) / eeg.shape[1] for group in self._groups]
        uncertainty = np.tensordot(shares, self._covariances, 1)
        return Estimate(self._weights, uncertainty, self._predictive, self._seconds), drift

    def _drift(self, activity: float) -> Drift:
        """Let each channel's weights gain a random mix of all channels' weights."""
        size, channels = self._weights.shape
        moving = np.clip(activity - MOVING_POWER, 0, MAX_ACTIVITY)
        variance = (DRIFT + MOVEMENT_DRIFT * moving) * HOP_SECONDS / channels
        vectors = principal_axes(self._weights.T, min(DRIFT_RANK, channels))
        factor = vectors * np.linalg.norm(self._weights.T @ vectors, axis=0) * np.sqrt(variance)
        self._covariances += factor @ factor.T
        self._covariances += FORGETTING * HOP_SECONDS * self._prior * np.eye(size)
        gains = np.zeros((len(self._groups), *factor.shape))
        if self._hops and self._smoothed:
            gains = np.linalg.solve(self._covariances, factor[None])
        return Drift(factor, gains.transpose(0, 2, 1), self._directions)

    def _judge(self, eeg: Samples, residual: Samples, activity: float) -> None:
        """Decide whether the loops predict the EEG. Each channel counts alike."""
        power = np.sum(eeg**2, axis=0)
        left = np.sum(residual**2, axis=0)[power > 0] / power[power > 0]
        share = float(np.mean(np.maximum(1 - left, -1)))
        self._share += (share - self._share) / min(1 + self._hops / 3, SHARE_SECONDS / HOP_SECONDS)
        self._predictive = self._share > (0 if self._predictive else MIN_SHARE) or (
            activity > MOVING_POWER and share > MIN_SHARE_MOVING
        )

    def _correct(self, regressors: Samples, residual: Samples) -> None:
        floor = max(NOISE_FLOOR, (START_HOPS / self._hops) ** 2) * self._variances.mean()
        variances = self._variances + floor
        residual = residual @ self._directions
        gram, cross = regressors.T @ regressors, regressors.T @ residual
        samples_each = EEG_CORRELATION_SECONDS * self._rate
        change = np.empty(cross.shape)
        for covariance, group in zip(self._covariances, self._groups, strict=True):
            variance = variances[group].mean()
            after = _posterior(covariance, gram / (variance * samples_each))
            change[:, group] = after @ cross[:, group] / (variance * samples_each)
            # What the loops cannot explain is a brain event or a fault, and must teach little.
            left = np.mean((residual[:, group] - regressors @ change[:, group]) ** 2)
            if left > BURST_POWER * variance:
                after = _posterior(covariance, gram / (left * samples_each))
                change[:, group] = after @ cross[:, group] / (left * samples_each)
            covariance[:] = after
        self._weights = self._weights + change @ self._directions.T

    def _learn_noise(self, residual: Samples) -> None:
        size = np.vdot(residual, residual) / len(residual)
        burst = max(1, size / (BURST_POWER * self._noise.trace())) if self._hops > 1 else 1
        length = min(max(self._hops / 4, 1), NOISE_SECONDS / HOP_SECONDS)
        rows = residual / np.sqrt(len(residual) * burst * length)
        self._noise *= 1 - 1 / length
        self._noise += rows.T @ rows
        if self._hops % DIRECTION_HOPS == 0:
            found = np.linalg.eigh(self._noise)
            self._variances, self._directions = (each[..., ::-1].copy() for each in found)
        else:
            self._variances *= 1 - 1 / length
            self._variances += np.square(rows @ self._directions).sum(axis=0)


def _posterior(covariance: Samples, information: Samples) -> NDArray[np.float64]:
    after = np.linalg.solve(np.eye(len(covariance)) + covariance @ information, covariance)
    return np.asarray((after + after.T) / 2, float)


def _groups(channels: int) -> list[slice]:
    """Directions by rank, in groups that double in size, as their variances level out."""
    count = (channels - 1).bit_length() + 1
    return [slice(2**n // 2, min(2**n, channels)) for n in range(count)]
