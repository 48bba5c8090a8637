"""The short-time spectra in which vibration is looked for."""

from __future__ import annotations

import itertools
from collections import deque
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from quietbore.core.block import Samples
from quietbore.core.flags import UNUSABLE, Flags
from quietbore.dsp import signal
from quietbore.util.lazy import fft

Floats = NDArray[np.float64]
Spectra = NDArray[np.complex64]

# Frames are two hops long. Longer ones tell a resonance from mains hum closer by, and are slower
# to show that the pump has started.
HOP_SECONDS = 1.0
MEMORY_FRAMES = 30  # more give truer maps, and follow a change of head position more slowly
TOP_HZ = 250.0  # higher costs time and memory; the bore's vibrations are weak by then
FLAT_MICROVOLTS = 1e-3  # peak to peak in a frame
# A frame is left out if one channel's largest step is this many times its usual one and the other
# channels'. Lower drops more frames; higher lets a pop hide the resonances until it is forgotten.
POP_RATIO = 6.0


@dataclass(frozen=True)
class Frame:
    """`spectrum`, of shape (bin, channel), is zero on channels that are not `sound`."""

    centre: int
    spectrum: Spectra
    sound: NDArray[np.bool_]
    largest_steps: Floats  # each channel's largest difference between successive samples


@dataclass(frozen=True)
class Window:
    """Frames to fit to, on the `channels` that are sound in them all.

    `spectra` is of shape (frame, bin, channel). Its squared magnitude is the bin's share of the
    mean square, in square microvolts.
    """

    rate: float
    hop: int
    centres: NDArray[np.intp]
    channels: NDArray[np.intp]
    spectra: Spectra
    largest_steps: Floats  # of shape (frame, channel)

    @property
    def hertz(self) -> Floats:
        return np.arange(self.spectra.shape[1]) * self.rate / (2 * self.hop)


class RunningSpectra:
    """The latest Hann-windowed frames of a stream, but for those with an unusable sample."""

    def __init__(self, rate: float) -> None:
        self._rate = rate
        self.hop = round(HOP_SECONDS * rate)
        taper = signal.windows.hann(2 * self.hop, sym=False)
        self._taper = taper[:, None] / np.sqrt(self.hop * np.sum(taper**2))
        self._bins = min(self.hop, round(2 * HOP_SECONDS * TOP_HZ)) + 1
        self._frames: deque[Frame] = deque(maxlen=MEMORY_FRAMES)

    @property
    def frames(self) -> tuple[Frame, ...]:
        return tuple(self._frames)

    def add(self, centre: int, samples: Samples, flags: Flags) -> None:
        """Take the two hops around sample `centre`: microvolts, of shape (time, channel)."""
        if np.any(flags & UNUSABLE.value):
            return
        samples = np.where(np.isfinite(samples).all(axis=0), samples, 0.0)
        sound = np.ptp(samples, axis=0) > FLAT_MICROVOLTS
        if sound.any():
            spectrum = fft.rfft((samples - samples.mean(axis=0)) * self._taper, axis=0)
            largest_steps = np.abs(np.diff(samples, axis=0)).max(axis=0)
            kept = spectrum[: self._bins].astype(np.complex64)
            self._frames.append(Frame(centre, kept, sound, largest_steps))

    def window(self, frames: tuple[Frame, ...], near: int) -> Window:
        """Those of `frames` that can be fitted together, for use around sample `near`."""
        nearest = min(frames, key=lambda frame: abs(frame.centre - near))
        usual = np.mean([frame.sound for frame in frames], axis=0) > 0.5
        sound = nearest.sound & usual if np.any(nearest.sound & usual) else nearest.sound
        frames = tuple(frame for frame in frames if frame.sound[sound].all())
        steps = np.array([frame.largest_steps[sound] for frame in frames])
        usual_steps = np.maximum(np.median(steps, axis=0), np.median(steps, axis=1, keepdims=True))
        if np.any(calm := np.all(steps < POP_RATIO * usual_steps, axis=1)):
            frames, steps = tuple(itertools.compress(frames, calm)), steps[calm]
        spectra = np.stack([frame.spectrum for frame in frames])
        return Window(
            self._rate,
            self.hop,
            np.array([frame.centre for frame in frames]),
            np.flatnonzero(sound),
            spectra if sound.all() else spectra.compress(sound, axis=2),
            steps,
        )


def power(spectra: Spectra) -> Floats:
    return np.asarray(spectra.real**2 + spectra.imag**2)


def mean_power(spectra: Spectra) -> Floats:
    """Over the frames, of shape (bin, channel)."""
    parts = np.ascontiguousarray(spectra).view(spectra.real.dtype)
    squares = np.einsum("fbp,fbp->bp", parts, parts)
    return np.asarray((squares[:, ::2] + squares[:, 1::2]) / len(spectra))


def covariance(spectra: Spectra) -> Floats:
    """The mean real cross-spectrum of a bin, for `spectra` of shape (frame, bin, channel)."""
    rows = spectra.reshape(-1, spectra.shape[-1])
    parts = np.concatenate([rows.real, rows.imag])
    return np.asarray(parts.T @ parts / len(rows), float)


def levelled_covariance(spectra: Spectra) -> Floats:
    """With every bin at unit power on the mean channel, so that no one rhythm or peak rules it."""
    level = np.sqrt(mean_power(spectra).mean(axis=1)) + np.finfo(np.float32).tiny
    return covariance(spectra / level[:, None])
