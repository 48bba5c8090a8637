"""The recent EEG, decimated to about 100 Hz and filtered to the pulse artifact's band."""

from __future__ import annotations

import numpy as np

from quietbore.core.block import Samples
from quietbore.core.flags import FLAG_DTYPE, UNUSABLE, Flags, SampleFlag
from quietbore.core.ring import RingBuffer
from quietbore.dsp import signal
from quietbore.dsp.iir import IirFilter
from quietbore.heartbeat.scalp.pattern import Mask

TARGET_RATE = 100  # Hz; higher times the beats more finely, and costs more in every match
LOW_HZ, HIGH_HZ = 2.0, 20.0  # wider keeps more of the artifact, and more blinks and muscle
# Clipping that lasts longer is one stuck channel, so the rest are used; shorter would admit a
# clipped scan sooner.
RAILED_SECONDS = 2


class FilteredEeg:
    """Keeps the last `seconds`, as rows at `rate`. Each row stands for `step` input samples."""

    def __init__(self, rate: float, channels: int, seconds: float) -> None:
        self.step = max(round(rate / TARGET_RATE), 1)
        self.rate = rate / self.step
        capacity = round(seconds * self.rate)
        self._eeg, self._valid = RingBuffer(capacity, channels), RingBuffer(capacity, dtype=bool)
        self._remainder, self._remainder_flags = np.zeros((0, channels)), np.zeros(0, FLAG_DTYPE)
        self._last = np.full((1, channels), np.nan)
        self._last_unclipped = -1
        # The filter takes differences, so offsets and flagged stretches never make it ring.
        band = LOW_HZ, min(HIGH_HZ, 0.4 * self.rate)
        zeros, poles, gain = signal.butter(2, band, "band", fs=self.rate, output="zpk")
        self._filter = IirFilter(signal.zpk2sos([*np.sort(zeros)[:-1], 0], poles, gain), channels)

    @property
    def stop(self) -> int:
        """The index of the next row."""
        return self._eeg.stop

    def append(self, samples: Samples, flags: Flags) -> None:
        """Take the next samples, which must span less than the time that is kept."""
        samples = np.concatenate([self._remainder, samples])
        flags = np.concatenate([self._remainder_flags, flags])
        used = len(flags) - len(flags) % self.step
        self._remainder, self._remainder_flags = samples[used:], flags[used:]
        if not used:
            return
        valid = self._valid_rows(np.bitwise_or.reduce(flags[:used].reshape(-1, self.step), axis=1))
        with np.errstate(invalid="ignore"):
            rows = samples[:used].reshape(len(valid), self.step, -1).mean(axis=1)
            rows[~valid] = np.nan
            differences = np.diff(rows, axis=0, prepend=self._last)
        self._last = rows[-1:]
        differences[~np.isfinite(differences)] = 0
        self._eeg.append(self._filter(differences))
        self._valid.append(valid)

    def since(self, first: int) -> tuple[Samples, Mask]:
        """The rows from `first` on, shape (row, channel), and a mask of the valid ones."""
        return self._eeg.read(first, self.stop), self._valid.read(first, self.stop)

    def _valid_rows(self, flags: Flags) -> Mask:
        rows = self.stop + np.arange(len(flags))
        clipped = flags & SampleFlag.CLIPPED.value != 0
        unclipped = np.maximum.accumulate(np.where(clipped, self._last_unclipped, rows))
        self._last_unclipped = int(unclipped[-1])
        railed = rows - unclipped > RAILED_SECONDS * self.rate
        return np.asarray((flags & UNUSABLE.value == 0) & (railed | ~clipped))
