"""Following the artifact's size from sample to sample, as the head breathes and moves."""

from __future__ import annotations

import numpy as np
from numba import njit

from quietbore.artifacts.gradient.period import high_band
from quietbore.core.block import Samples

FOLLOW_SECONDS = (
    0.1  # the time constant for the largest waveform; smaller ones are slower in proportion
)
OUTLIER = 4.0  # standard deviations, beyond which muscle or a loose lead counts for no more
HIGH_BAND_DELAY = 3  # what `high_band` takes off


class GainTracker:
    """A Kalman filter for how much of each waveform is left in each channel.

    It sees only the band above the EEG. The channels share one covariance, so a sample costs a
    few multiplications a channel.
    """

    def __init__(self, waveforms: Samples, noise: Samples, rate: float) -> None:
        """`waveforms` spans the samples to come. `noise` is each channel's rms in `high_band`."""
        scaled = np.ascontiguousarray(waveforms / (high_band(waveforms).std(axis=0).max() or 1))
        self._waveforms, self._edges = (
            scaled,
            np.pad(high_band(scaled), [(HIGH_BAND_DELAY, 0), (0, 0)]),
        )
        self._limits = OUTLIER * noise
        self._drift = (FOLLOW_SECONDS * rate) ** -2
        self._covariance = np.eye(waveforms.shape[1]) / (FOLLOW_SECONDS * rate)
        self._gains = np.zeros((waveforms.shape[1], len(noise)))
        self._recent = np.zeros((HIGH_BAND_DELAY, len(noise)))  # the newest first
        self._done = 0

    def remove(self, residual: Samples) -> Samples:
        """The next samples, less the waveforms at the gains that earlier samples showed."""
        result, part = residual.copy(), slice(self._done, self._done + len(residual))
        _follow(
            result,
            self._done,
            self._recent,
            self._waveforms[part],
            self._edges[part],
            self._gains,
            self._covariance,
            self._limits,
            self._drift,
        )
        self._done = part.stop
        return result


@njit(cache=True)
def _follow(
    residual: Samples,
    done: int,
    recent: Samples,
    waveforms: Samples,
    regressors: Samples,
    gains: Samples,
    covariance: Samples,
    limits: Samples,
    drift: float,
) -> None:
    count, channels = gains.shape
    step = np.empty(count)
    for time in range(len(residual)):
        seen = residual[time] - recent[0] - recent[1] + recent[2]  # as `high_band` does
        for channel in range(channels):
            recent[2, channel], recent[1, channel] = recent[1, channel], recent[0, channel]
            recent[0, channel] = residual[time, channel]
        if done + time < HIGH_BAND_DELAY:
            continue
        variance = 1.0
        for i in range(count):
            step[i] = 0.0
            for j in range(count):
                step[i] += covariance[i, j] * regressors[time, j]
            variance += step[i] * regressors[time, i]
        for channel in range(channels):
            error = seen[channel]
            for i in range(count):
                residual[time, channel] -= gains[i, channel] * waveforms[time, i]
                error -= gains[i, channel] * regressors[time, i]
            error = min(max(error, -limits[channel]), limits[channel])
            for i in range(count):
                gains[i, channel] += step[i] * error / variance
        for i in range(count):
            for j in range(count):
                covariance[i, j] -= step[i] * step[j] / variance
            covariance[i, i] += drift
