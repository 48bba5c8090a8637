"""Subtracting the template during one cycle."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from quietbore.artifacts.gradient.live.gain import GainTracker
from quietbore.artifacts.gradient.live.update import Prediction
from quietbore.artifacts.gradient.period import HIGH_BAND_DELAY, high_band
from quietbore.core.block import Samples
from quietbore.core.flags import FLAG_DTYPE, Flags, SampleFlag
from quietbore.core.ring import RingBuffer

# Of the host's residual power to the rack's. Both are mostly EEG and noise, so a ratio near 1
# switches by chance; a high one keeps a worse correction.
MAX_RESIDUAL_RATIO = 1.3


class CycleCorrection:
    """Subtracts a prediction until the next update, and compares the result with the rack's."""

    def __init__(
        self, prediction: Prediction, history: RingBuffer, rate: float, *, track_gain: bool
    ) -> None:
        self._first, self._artifact = prediction.first, prediction.artifact
        self._gain_tracker = (
            GainTracker(prediction.waveforms, prediction.noise, rate) if track_gain else None
        )
        self._residuals: Samples | None = None
        self._flags = np.zeros(len(self._artifact), FLAG_DTYPE)
        self._warm_up_rows = history.stop - self._first
        self._level = self.correct(self._first, history.read(self._first, history.stop)).mean(
            axis=0
        )

    def correct(self, start: int, raw: Samples) -> Samples:
        """The next `raw` samples, which begin at output sample `start`, minus the artifact."""
        residual = raw - self._artifact[start - self._first :][: len(raw)]
        return self._gain_tracker.remove(residual) if self._gain_tracker else residual

    def fill_missing(self, start: int, raw: Samples, missing: NDArray[np.bool_]) -> None:
        """Overwrite `missing` samples with the prediction, to keep them out of the template."""
        raw[missing] = self._artifact[start - self._first :][: len(raw)][missing] + self._level

    def keep_residuals(self, start: int, host: Samples, rack: Samples, flags: Flags) -> None:
        """Keep the next samples of a few channels, as the host and the rack corrected them."""
        if self._residuals is None:
            self._residuals = np.zeros((2, len(self._artifact), host.shape[1]))
        rows = slice(start - self._first, start - self._first + len(host))
        self._residuals[0, rows], self._residuals[1, rows], self._flags[rows] = host, rack, flags

    def is_as_good_as_rack(self) -> bool:
        """Whether, on half the channels, the host's residual is not clearly above the rack's."""
        assert self._residuals is not None
        self._flags[: self._warm_up_rows + HIGH_BAND_DELAY] = 0  # these reach back before the cycle
        compared = (self._flags[HIGH_BAND_DELAY:] & SampleFlag.GRADIENT_REMOVED.value) != 0
        host_power, rack_power = (
            np.sum(high_band(each)[compared] ** 2, axis=0) for each in self._residuals
        )
        return bool(np.mean(host_power <= MAX_RESIDUAL_RATIO * rack_power) >= 0.5)
