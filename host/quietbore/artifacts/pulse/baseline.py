"""Electrode offset and drift, set aside so that no correction learns or spreads them."""

from __future__ import annotations

import numba
import numpy as np

from quietbore.core.block import Samples

CORNER_HZ = 0.05  # low enough to shift the phase of a 4 Hz artifact by only a degree
MAX_UV = 2500.0  # from the baseline; less would exclude a large pulse artifact
STEP_SECONDS = 0.1  # out of range this long, a channel has a new offset; less would chase bursts


class Baseline:
    """Follows each channel's level and slope. Unlike a high-pass, it does not ring after bursts."""

    def __init__(self, rate: float, channels: int) -> None:
        self._corner = 2 * np.pi * CORNER_HZ / rate
        self._step_length = STEP_SECONDS * rate
        self._state = np.zeros((5, channels))

    def remove(self, samples: Samples) -> Samples:
        """The next samples less their baseline, in microvolts (time, channel).

        They are NaN where they are out of range, and for `STEP_SECONDS` after.
        """
        return _remove(np.ascontiguousarray(samples), self._state, self._corner, self._step_length)


@numba.njit(cache=True)
def _remove(samples: Samples, state: Samples, corner: float, step_length: float) -> Samples:
    # For each channel: the line, the samples in it, the run out of range, the samples to skip.
    level, slope, count, outliers, holdoff = state[0], state[1], state[2], state[3], state[4]
    detrended = np.full(samples.shape, np.nan)
    for time in range(samples.shape[0]):
        for channel in range(samples.shape[1]):
            sample = samples[time, channel]
            if not np.isfinite(sample):
                continue
            if count[channel] == 0 or outliers[channel] > step_length:
                level[channel], slope[channel], count[channel] = sample, 0.0, 0.0
            level[channel] += slope[channel]
            deviation = sample - level[channel]
            if abs(deviation) > MAX_UV:
                outliers[channel] += 1
                holdoff[channel] = step_length
                continue
            outliers[channel] = 0
            if holdoff[channel] > 0 and count[channel] > 0:  # a burst, passing through the baseline
                holdoff[channel] -= 1
                continue
            # A least-squares line through all samples so far, narrowing to a Butterworth filter.
            n = count[channel] = count[channel] + 1
            level[channel] += deviation * max((4 * n - 2) / (n * (n + 1)), np.sqrt(2) * corner)
            slope[channel] += deviation * max(6 / (n + step_length) ** 2, corner**2)
            detrended[time, channel] = deviation
    return detrended
