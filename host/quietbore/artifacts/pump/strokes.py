"""Whether a resonance is rung by a piston."""

from __future__ import annotations

import numpy as np
from scipy import fft, signal

from quietbore.artifacts.pump.spectra import Spectra, Window, power

STROKE_HZ = (0.8, 2.6)  # cold heads run at 1 to 2.4 strokes a second
MIN_FRAMES = 6  # fewer hold too few strokes to show that they are regular
MIN_REGULARITY = 0.5  # the share of the envelope's variance at one rate; noise reaches about 0.3
MIN_DEPTH = 0.25  # of that modulation, over the mean; a steady response has next to none
BINS = 32  # around the resonance, which is also the envelope's samples in a frame


def is_struck(window: Window, course: Spectra, centre: float) -> bool:
    """Whether the envelope around `centre` Hz swells at a steady rate.

    `course` is one source's spectra in `window`, of shape (frame, bin).
    """
    if len(course) < MIN_FRAMES:
        return False
    first = round(centre / window.hertz[1]) - BINS // 2
    tapered = np.sqrt(power(fft.ifft(course[:, first : first + BINS], BINS)))
    middle = slice(BINS // 4, 3 * BINS // 4)  # the frames' middles join up
    envelope = (tapered / signal.windows.hann(BINS, sym=False).clip(0.5))[:, middle]
    seconds = (window.centres[:, None] + np.arange(BINS // 2) * window.hop * 2 / BINS) / window.rate
    swell = (envelope - envelope.mean(axis=1, keepdims=True)).ravel()
    rates = np.arange(*STROKE_HZ, 0.01)
    amplitude = 2 * np.abs(np.exp(2j * np.pi * np.outer(rates, seconds)) @ swell).max() / swell.size
    regular = amplitude**2 / 2 > MIN_REGULARITY * swell.var()
    return bool(regular and amplitude > MIN_DEPTH * envelope.mean())
