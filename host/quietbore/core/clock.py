"""When each sample was taken, on this machine's clock."""

import math

MAX_DRIFT = 2e-4  # between two crystals


class SampleClock:
    """A sample can arrive late but never early, so the soonest arrivals set the clock."""

    def __init__(self, rate: float) -> None:
        self._rate = rate
        self._zero = math.inf  # the time of sample 0
        self._index = 0

    def observe(self, index: int, arrived: float) -> None:
        """Note that sample `index` arrived at `arrived` seconds."""
        drift = MAX_DRIFT * (index - self._index) / self._rate
        self._zero, self._index = min(self._zero + drift, arrived - index / self._rate), index

    def time_of(self, index: float) -> float:
        return self._zero + index / self._rate
