"""Electrode offset and drift, set aside so that no correction learns or spreads them."""

from __future__ import annotations

import numba
import numpy as np

from quietbore.core.block import Samples

CORNER_HZ = 0.05  # low enough to shift the phase of a 4 Hz artifact by only a degree
WILD_UV = 2500.0  # further from the baseline than EEG and pulse artifact go
STEP_SECONDS = 0.1  # wild for this long, a channel has moved to a new offset


class Baseline:
    """Follows each channel's level and slope. Unlike a high-pass, it does not ring after bursts."""

    def __init__(self, rate: float, channels: int) -> None:
        self._corner = 2 * np.pi * CORNER_HZ / rate
        self._patience = STEP_SECONDS * rate
        self._state = np.zeros((5, channels))

    def remove(self, samples: Samples) -> Samples:
        """The next samples less their baseline, with NaN where they are wild."""
        return _remove(np.ascontiguousarray(samples), self._state, self._corner, self._patience)


@numba.njit(cache=True)
def _remove(samples: Samples, state: Samples, corner: float, patience: float) -> Samples:
    level, slope, seen, wild, wary = state[0], state[1], state[2], state[3], state[4]
    waves = np.full(samples.shape, np.nan)
    for time in range(samples.shape[0]):
        for channel in range(samples.shape[1]):
            sample = samples[time, channel]
            if not np.isfinite(sample):
                continue
            if seen[channel] == 0 or wild[channel] > patience:
                level[channel], slope[channel], seen[channel] = sample, 0.0, 0.0
            level[channel] += slope[channel]
            wave = sample - level[channel]
            if abs(wave) > WILD_UV:
                wild[channel] += 1
                wary[channel] = patience
                continue
            wild[channel] = 0
            if wary[channel] > 0 and seen[channel] > 0:  # a burst, passing through the baseline
                wary[channel] -= 1
                continue
            # A least-squares line through all samples so far, narrowing to a Butterworth filter.
            n = seen[channel] = seen[channel] + 1
            level[channel] += wave * max((4 * n - 2) / (n * (n + 1)), np.sqrt(2) * corner)
            slope[channel] += wave * max(6 / (n + patience) ** 2, corner**2)
            waves[time, channel] = wave
    return waves
