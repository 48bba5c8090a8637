"""Subtracting the template during one cycle."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from quietbore.artifacts.gradient.live.gain import HIGH_BAND_DELAY, GainTracker
from quietbore.artifacts.gradient.live.update import Prediction
from quietbore.artifacts.gradient.period import high_band
from quietbore.core.block import Samples
from quietbore.core.flags import FLAG_DTYPE, Flags, SampleFlag
from quietbore.core.ring import RingBuffer

# The edges' power is mostly EEG and noise, so it takes a clear margin to show the rack as better.
RACK_IS_BETTER = 1.3


class CycleCorrection:
    """The host's correction from now until the template next learns, and how it compares."""

    def __init__(
        self, prediction: Prediction, history: RingBuffer, rate: float, *, follow: bool
    ) -> None:
        self._first, self._artifact = prediction.first, prediction.artifact
        self._gains = GainTracker(prediction.waveforms, prediction.noise, rate) if follow else None
        self._kept: Samples | None = None
        self._flags, self._begun = (
            np.zeros(len(self._artifact), FLAG_DTYPE),
            history.stop - self._first,
        )
        self._level = self.correct(self._first, history.read(self._first, history.stop)).mean(
            axis=0
        )

    def correct(self, start: int, raw: Samples) -> Samples:
        """The next samples, less the artifact."""
        residual = raw - self._artifact[start - self._first :][: len(raw)]
        return self._gains.remove(residual) if self._gains else residual

    def mend(self, start: int, raw: Samples, missing: NDArray[np.bool_]) -> None:
        """Put the forecast in place of samples that were filled in, so that they teach nothing."""
        raw[missing] = self._artifact[start - self._first :][: len(raw)][missing] + self._level

    def compare(self, start: int, own: Samples, rack: Samples, flags: Flags) -> None:
        """Keep the next samples of a few channels, as the host and the rack corrected them."""
        if self._kept is None:
            self._kept = np.zeros((2, len(self._artifact), own.shape[1]))
        rows = slice(start - self._first, start - self._first + len(own))
        self._kept[0, rows], self._kept[1, rows], self._flags[rows] = own, rack, flags

    def did_better(self) -> bool:
        """Whether the host left no more than the rack did, where the rack corrected."""
        assert self._kept is not None
        self._flags[: self._begun + HIGH_BAND_DELAY] = 0  # their edges reach back before the cycle
        compared = (self._flags[HIGH_BAND_DELAY:] & SampleFlag.GRADIENT_REMOVED.value) != 0
        ours, theirs = (np.sum(high_band(each)[compared] ** 2, axis=0) for each in self._kept)
        return bool(np.mean(ours <= RACK_IS_BETTER * theirs) >= 0.5)
