"""The subject's signals are made at one low rate, then interpolated to the amplifier's."""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft
from scipy.interpolate import make_interp_spline

Floats = NDArray[np.float64]

SUBJECT_RATE = 500.0
BREATHS_PER_SECOND = 0.27


def subject_times(seconds: float) -> Floats:
    """Times at the low rate, running a little past the end so that nothing is extrapolated."""
    return np.arange(int((seconds + 1.0) * SUBJECT_RATE)) / SUBJECT_RATE


def interpolate(signal: Floats, times: Floats) -> Floats:
    """A low-rate signal, time first, at the given times."""
    return make_interp_spline(np.arange(len(signal)) / SUBJECT_RATE, signal)(times)


def breathing(times: Floats) -> Floats:
    """The chest's movement, from -1 to 1, which both the heart and the head follow."""
    return np.sin(2 * np.pi * BREATHS_PER_SECOND * times)


def gaussians(length: int, centres: ArrayLike, widths: ArrayLike, heights: ArrayLike) -> Floats:
    """A sum of Gaussians at the low rate. Centres and widths (sigma) are seconds; all broadcast."""
    centre, width, height = (
        part.reshape(-1, 1) for part in np.broadcast_arrays(centres, widths, heights)
    )
    reach = int(5 * width.max(initial=0.0) * SUBJECT_RATE) + 1
    index = np.round(centre * SUBJECT_RATE).astype(int) + np.arange(-reach, reach + 1)
    values = height * np.exp(-0.5 * ((index / SUBJECT_RATE - centre) / width) ** 2)
    inside = (index >= 0) & (index < length)
    return np.bincount(index[inside], values[inside], minlength=length).astype(np.float64)


def ringing(length: int, onsets: Floats, heights: Floats, hertz: float, decay: float) -> Floats:
    """A resonance that is struck at each onset, at the low rate. `decay` is in seconds."""
    index = np.ceil(onsets[:, None] * SUBJECT_RATE).astype(int)
    index = index + np.arange(int(8 * decay * SUBJECT_RATE))
    elapsed = index / SUBJECT_RATE - onsets[:, None]
    # The blow lasts about half a cycle, so the wave starts without a corner.
    envelope = np.exp(-elapsed / decay) * (1 - np.exp(-((2 * hertz * elapsed) ** 2)))
    values = heights[:, None] * envelope * np.sin(2 * np.pi * hertz * elapsed)
    inside = (index >= 0) & (index < length)
    return np.bincount(index[inside], values[inside], minlength=length).astype(np.float64)


def frequencies(length: int) -> Floats:
    """Those at which `coloured_noise` takes its spectrum, in Hz."""
    return fft.rfftfreq(fft.next_fast_len(length, real=True), 1 / SUBJECT_RATE)


def coloured_noise(amplitudes: Floats, length: int, count: int, rng: np.random.Generator) -> Floats:
    """Independent noises of unit rms with the given amplitude spectrum, shape (time, count)."""
    phases = np.exp(2j * np.pi * rng.uniform(size=(count, len(amplitudes))))
    noise = fft.irfft(amplitudes * phases, fft.next_fast_len(length, real=True))[:, :length]
    return (noise / noise.std(axis=1, keepdims=True)).T
