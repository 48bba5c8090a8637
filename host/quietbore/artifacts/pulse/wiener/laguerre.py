"""The bank of temporal filters whose outputs the Wiener filter combines.

Laguerre filters are a low-pass followed by all-passes. A few of them resolve the low frequencies
finely and the high ones coarsely, at any sample rate.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from quietbore.core.block import Samples
from quietbore.core.ring import RingBuffer
from quietbore.util.jit import kernel

CORNER_HZ = 14.0  # lower resolves the artifact's bands more finely, and vibration more coarsely
CAUSAL_FILTERS, ZERO_PHASE_FILTERS = 7, 10  # more cost time, and gain under 1%
SETTLING_SECONDS = 0.6  # by which the last filter's response has died away
CHUNK_SECONDS = 1.2  # that is filtered backwards at a time


class LaguerreBank:
    """Filters each channel by each of `size` filters: causal if `live`, or else of zero phase.

    Attributes
    ----------
    lag
        Samples by which the output trails the input.
    input
        The latest input, as far back as `history` samples before the latest output.
    """

    def __init__(self, rate: float, channels: int, history: int, *, live: bool) -> None:
        self.size = CAUSAL_FILTERS if live else ZERO_PHASE_FILTERS
        self._rate, self._live = rate, live
        self._pole = math.exp(-2 * math.pi * CORNER_HZ / rate)
        self._chunk = round(CHUNK_SECONDS * rate)
        self.lag = 0 if live else self._chunk + round(SETTLING_SECONDS * rate)
        self.input = RingBuffer(history + self.lag + self._chunk + math.ceil(rate), channels)
        self._state = np.zeros((self.size, channels))
        self._ready = np.zeros((self.lag, self.size, channels))
        self._filtered = 0  # input samples that have been filtered both ways

    def responses(self, hertz: Samples) -> NDArray[np.complex128]:
        """Of shape (filter, frequency)."""
        pole, delay = self._pole, np.exp(-2j * np.pi * hertz / self._rate)
        all_pass = (delay - pole) / (1 - pole * delay)
        causal = (1 - pole) / (1 - pole * delay) * all_pass ** np.arange(self.size)[:, None]
        return np.asarray(causal if self._live else causal + causal.conj())

    def process(self, samples: Samples) -> Samples:
        """As many outputs as `samples`, a second's at most, of shape (time, filter, channel)."""
        self.input.append(samples)
        if self._live:
            return run_filters(np.ascontiguousarray(samples), self._state, self._pole)
        while self._filtered + self.lag <= self.input.stop:
            ahead = self.input.read(self._filtered, self._filtered + self.lag)
            backward = run_filters(ahead[::-1].copy(), np.zeros_like(self._state), self._pole)
            both = run_filters(ahead[: self._chunk].copy(), self._state, self._pole)
            both += backward[::-1][: self._chunk]
            self._ready = np.concatenate([self._ready, both])
            self._filtered += self._chunk
        outputs, self._ready = np.split(self._ready, [len(samples)])
        return outputs


@kernel(nogil=True)
def run_filters(samples: Samples, state: Samples, pole: float) -> Samples:
    """The causal outputs, of shape (time, filter, channel). `state` is the last, and is updated."""
    outputs = np.empty((len(samples), *state.shape))
    for time in range(len(samples)):
        now, before = outputs[time], outputs[time - 1] if time else state
        for channel in range(state.shape[1]):
            now[0, channel] = pole * before[0, channel] + (1 - pole) * samples[time, channel]
        for order in range(1, len(state)):
            for channel in range(state.shape[1]):
                change = before[order, channel] - now[order - 1, channel]
                now[order, channel] = pole * change + before[order - 1, channel]
    for order in range(len(state) if len(samples) else 0):  # a slice takes a second to compile
        for channel in range(state.shape[1]):
            state[order, channel] = outputs[-1, order, channel]
    return outputs
