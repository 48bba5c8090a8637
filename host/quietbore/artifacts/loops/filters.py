"""The two high-passes: one for what is subtracted, and one for what is fitted."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from quietbore.core.block import Samples
from quietbore.util.jit import kernel

BASELINE_SECONDS = 3.0  # shorter would bend slow movements; longer lets the loops' drift through
# The EEG is the fit's noise, and is largest at low frequencies. A higher corner would leave the
# fit to the band where the loops' own noise is largest.
EMPHASIS_HZ = 5.0


class DriftRemoval:
    """Takes each channel's offset and slope off.

    A first-order high-pass would turn the phase at 2 Hz by enough to leave several percent of a
    movement. This one's error falls with the square of the frequency.
    """

    def __init__(self, rate: float, channels: int) -> None:
        self._length = BASELINE_SECONDS * rate
        self._state = np.zeros((channels, 7))

    def process(
        self, samples: Samples, usable: NDArray[np.bool_], faults: NDArray[np.uint8]
    ) -> Samples:
        """The next samples (time, channel) less their baseline, and 0 where there is a fault."""
        return _remove_drift(samples, usable, faults, self._state, self._length)


class Emphasis:
    """A first-order high-pass that skips any step to or from an unusable or missing sample."""

    def __init__(self, rate: float, channels: int, corner_hz: float = EMPHASIS_HZ) -> None:
        self._decay = float(np.exp(-2 * np.pi * corner_hz / rate))
        self._state = np.array([np.full(channels, np.nan), np.zeros(channels)])

    def process(self, samples: Samples, usable: NDArray[np.bool_]) -> Samples:
        """The next samples (time, channel), filtered. All are finite."""
        return _emphasise(samples, usable, self._state, self._decay)


@kernel(nogil=True)
def _remove_drift(
    samples: Samples,
    usable: NDArray[np.bool_],
    faults: NDArray[np.uint8],
    state: Samples,
    length: float,
) -> Samples:
    centred = np.zeros(faults.shape)
    for channel in range(faults.shape[1]):
        # Three low-passes in series, and the samples by which each lags behind a ramp.
        means, lags, count = state[channel, :3], state[channel, 3:6], state[channel, 6:]
        for time in range(len(samples)):
            if faults[time, channel]:  # it may come back with another offset
                count[0] = 0
                continue
            lags += 1
            if usable[time]:
                weight = max(2 / (count[0] + 2), 1 / length)
                count[0] += 1
                mean, lag = samples[time, channel], 0.0
                for order in range(3):
                    mean = means[order] = means[order] + weight * (mean - means[order])
                    lag = lags[order] = lags[order] + weight * (lag - lags[order])
            if count[0] > 1:
                slope = (means[1] - means[2]) / (lags[2] - lags[1])
                centred[time, channel] = samples[time, channel] - means[1] - slope * lags[1]
    return centred


@kernel(nogil=True)
def _emphasise(
    samples: Samples, usable: NDArray[np.bool_], state: Samples, decay: float
) -> Samples:
    previous, passed = state[0], state[1]
    output = np.empty(samples.shape)
    for time in range(len(samples)):
        for channel in range(samples.shape[1]):
            sample = samples[time, channel] if usable[time] else np.nan
            step, previous[channel] = sample - previous[channel], sample
            passed[channel] = decay * (passed[channel] + (step if np.isfinite(step) else 0.0))
            output[time, channel] = passed[channel]
    return output
