"""Electrode offset and drift, set aside so that no correction learns or spreads them."""

from __future__ import annotations

import numpy as np

from quietbore.core.block import Samples
from quietbore.util.jit import kernel

CORNER_HZ = 0.05
# The level alone would take in 2% of a 3 Hz artifact, which no correction could then remove. So it
# is smoothed, with a corner this many times higher. Less would make it overshoot after a step.
SMOOTHING_RATIO = 4.0
MAX_UV = 2500.0  # from the baseline; less would exclude a large pulse artifact
STEP_SECONDS = 0.1  # out of range this long, a channel has a new offset; less would chase bursts


class Baseline:
    """Follows each channel's level and slope. Unlike a high-pass, it does not ring after bursts."""

    def __init__(self, rate: float, channels: int) -> None:
        self._corner = 2 * np.pi * CORNER_HZ / rate
        self._step_length = STEP_SECONDS * rate
        self._state = np.zeros((6, channels))

    def remove(self, samples: Samples) -> Samples:
        """The next samples less their baseline, in microvolts (time, channel).

        They are NaN where they are out of range, and for `STEP_SECONDS` after.
        """
        return _remove(np.ascontiguousarray(samples), self._state, self._corner, self._step_length)


@kernel()
def _remove(samples: Samples, state: Samples, corner: float, step_length: float) -> Samples:
    level, slope, smoothed = state[0], state[1], state[2]
    # The samples in the line, the run out of range, and the samples to skip.
    count, outliers, holdoff = state[3], state[4], state[5]
    detrended = np.full(samples.shape, np.nan)
    for time in range(samples.shape[0]):
        for channel in range(samples.shape[1]):
            sample = samples[time, channel]
            if not np.isfinite(sample):
                continue
            if count[channel] == 0 or outliers[channel] > step_length:
                level[channel], slope[channel], count[channel] = sample, 0.0, 0.0
                smoothed[channel] = sample
            level[channel] += slope[channel]
            smoothed[channel] += slope[channel]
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
            gain = max((4 * n - 2) / (n * (n + 1)), np.sqrt(2) * corner)
            detrended[time, channel] = sample - smoothed[channel]
            level[channel] += deviation * gain
            slope[channel] += deviation * max(6 / (n + step_length) ** 2, corner**2)
            smoothed[channel] += (level[channel] - smoothed[channel]) * min(
                SMOOTHING_RATIO * gain, 1
            )
    return detrended
