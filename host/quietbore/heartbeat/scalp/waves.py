"""The recent EEG, slowed to about 100 Hz and filtered to the pulse artifact's band."""

from __future__ import annotations

import numpy as np
from scipy import signal

from quietbore.core.block import Samples
from quietbore.core.flags import FLAG_DTYPE, UNUSABLE, Flags, SampleFlag
from quietbore.heartbeat.scalp.pattern import Mask

HERTZ = 100
LOW_HZ, HIGH_HZ = 2.0, 20.0
RAILED_SECONDS = 2  # clipped for this long, one channel is at the rail and the others are usable


class Waves:
    """Keeps at least the last `seconds`. Each row is the mean of `step` samples."""

    def __init__(self, rate: float, channels: int, seconds: float) -> None:
        self.step = max(round(rate / HERTZ), 1)
        self.rate = rate / self.step
        self.stop = 0
        self._kept = round(seconds * self.rate)
        self._first = 0
        self._waves = np.zeros((2 * self._kept, channels))
        self._sound = np.zeros(2 * self._kept, bool)
        self._held, self._held_flags = np.zeros((0, channels)), np.zeros(0, FLAG_DTYPE)
        self._last = np.full((1, channels), np.nan)
        self._last_unclipped = -1
        # The filter takes differences, so offsets and flagged stretches never make it ring.
        band = LOW_HZ, min(HIGH_HZ, 0.4 * self.rate)
        zeros, poles, gain = signal.butter(2, band, "band", fs=self.rate, output="zpk")
        self._sections = signal.zpk2sos([*np.sort(zeros)[:-1], 0], poles, gain)
        self._state = np.zeros((len(self._sections), 2, channels))

    def append(self, samples: Samples, flags: Flags) -> None:
        """Take the next samples, which must span less than the time that is kept."""
        samples = np.concatenate([self._held, samples])
        flags = np.concatenate([self._held_flags, flags])
        used = len(flags) - len(flags) % self.step
        self._held, self._held_flags = samples[used:], flags[used:]
        if not used:
            return
        sound = self._judge(np.bitwise_or.reduce(flags[:used].reshape(-1, self.step), axis=1))
        with np.errstate(invalid="ignore"):
            rows = samples[:used].reshape(len(sound), self.step, -1).mean(axis=1)
            rows[~sound] = np.nan
            changes = np.diff(rows, axis=0, prepend=self._last)
        self._last = rows[-1:]
        changes[~np.isfinite(changes)] = 0
        waves, self._state = signal.sosfilt(self._sections, changes, axis=0, zi=self._state)
        self._store(waves, sound)

    def since(self, first: int) -> tuple[Samples, Mask]:
        """The rows from `first` on, and which of them are sound."""
        part = slice(first - self._first, self.stop - self._first)
        return self._waves[part], self._sound[part]

    def _judge(self, flags: Flags) -> Mask:
        rows = self.stop + np.arange(len(flags))
        clipped = flags & SampleFlag.CLIPPED != 0
        unclipped = np.maximum.accumulate(np.where(clipped, self._last_unclipped, rows))
        self._last_unclipped = int(unclipped[-1])
        railed = rows - unclipped > RAILED_SECONDS * self.rate
        return np.asarray((flags & UNUSABLE == 0) & (railed | ~clipped))

    def _store(self, waves: Samples, sound: Mask) -> None:
        if self.stop + len(sound) - self._first > len(self._sound):
            self._waves[: self._kept], self._sound[: self._kept] = self.since(
                self.stop - self._kept
            )
            self._first = self.stop - self._kept
        part = slice(self.stop - self._first, self.stop - self._first + len(sound))
        self._waves[part], self._sound[part] = waves, sound
        self.stop += len(sound)
