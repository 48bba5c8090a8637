"""Tracking the artifact's gain from sample to sample, as breathing and movement change it."""

from __future__ import annotations

import numpy as np

from quietbore.artifacts.gradient.period import HIGH_BAND_DELAY, high_band
from quietbore.core.block import Samples
from quietbore.util.jit import kernel

# The time constant for the largest waveform; smaller ones are slower in proportion. Shorter follows
# faster movement, and adds more noise.
TRACKING_SECONDS = 0.1
MAX_INNOVATION = 4.0  # times the noise's rms; lower resists muscle bursts, but follows jumps slowly


class GainTracker:
    """A Kalman filter for how much of each waveform is left in each channel.

    It sees only the band above the EEG. The channels share one covariance, so a sample costs a
    few multiplications a channel.
    """

    def __init__(self, waveforms: Samples, noise: Samples, rate: float) -> None:
        """`waveforms` spans the samples to come. `noise` is each channel's rms in `high_band`."""
        scaled = np.ascontiguousarray(waveforms / (high_band(waveforms).std(axis=0).max() or 1))
        self._waveforms, self._regressors = (
            scaled,
            np.pad(high_band(scaled), [(HIGH_BAND_DELAY, 0), (0, 0)]),
        )
        self._limits = MAX_INNOVATION * noise
        self._process_noise = (TRACKING_SECONDS * rate) ** -2
        self._covariance = np.eye(waveforms.shape[1]) / (TRACKING_SECONDS * rate)
        self._gains = np.zeros((waveforms.shape[1], len(noise)))
        self._recent = np.zeros((HIGH_BAND_DELAY, len(noise)))  # the newest first
        self._done = 0

    def remove(self, residual: Samples) -> Samples:
        """The next samples, (time, channel), minus the waveforms at the gains estimated so far."""
        result, part = residual.copy(), slice(self._done, self._done + len(residual))
        _kalman_filter(
            result,
            self._done,
            self._recent,
            self._waveforms[part],
            self._regressors[part],
            self._gains,
            self._covariance,
            self._limits,
            self._process_noise,
        )
        self._done = part.stop
        return result


@kernel()
def _kalman_filter(
    residual: Samples,
    done: int,
    recent: Samples,
    waveforms: Samples,
    regressors: Samples,
    gains: Samples,
    covariance: Samples,
    limits: Samples,
    process_noise: float,
) -> None:
    count, channels = gains.shape
    direction = np.empty(count)
    for time in range(len(residual)):
        observed = residual[time] - recent[0] - recent[1] + recent[2]  # as `high_band` does
        for channel in range(channels):
            recent[2, channel], recent[1, channel] = recent[1, channel], recent[0, channel]
            recent[0, channel] = residual[time, channel]
        if done + time < HIGH_BAND_DELAY:
            continue
        variance = 1.0
        for i in range(count):
            direction[i] = 0.0
            for j in range(count):
                direction[i] += covariance[i, j] * regressors[time, j]
            variance += direction[i] * regressors[time, i]
        for channel in range(channels):
            innovation = observed[channel]
            for i in range(count):
                residual[time, channel] -= gains[i, channel] * waveforms[time, i]
                innovation -= gains[i, channel] * regressors[time, i]
            innovation = min(max(innovation, -limits[channel]), limits[channel])
            for i in range(count):
                gains[i, channel] += direction[i] * innovation / variance
        for i in range(count):
            for j in range(count):
                covariance[i, j] -= direction[i] * direction[j] / variance
            covariance[i, i] += process_noise
