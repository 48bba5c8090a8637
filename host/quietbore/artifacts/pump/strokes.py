"""Whether a resonance is rung by a piston."""

from __future__ import annotations

import numpy as np

from quietbore.artifacts.pump.peaks import FLANK_HZ, MAX_STROKE_HZ
from quietbore.artifacts.pump.sources import Source
from quietbore.artifacts.pump.spectra import Window, power
from quietbore.dsp import signal
from quietbore.util.lazy import fft

MIN_STROKE_HZ = 0.8  # a slower swell does not show within a frame
MIN_FRAMES = 6  # fewer hold too few strokes to show that they are regular
MIN_REGULARITY = 0.5  # the share of the envelope's variance at one rate; noise reaches about 0.3
MIN_DEPTH = 0.25  # of that modulation, over the mean; a steady response has next to none
BINS = 32  # around the resonance, which is also the envelope's samples in a frame
RATE_TOLERANCE_HZ = 0.025  # between two resonances of one pump; a 30 s window resolves no better
MAX_MAP_LIKENESS = 0.95  # as a cosine; a driven response and its harmonics have one map


def rung_together(window: Window, source: Source, sources: list[Source]) -> bool:
    """Whether `source` swells at a steady rate, as does another with its own frequency and map.

    One alone may be the brain's answer to a train of stimuli.
    """
    if (rate := stroke_rate(window, source)) is None:
        return False
    for other in sources:
        likeness = abs(np.mean(source.scalp_map * other.scalp_map))
        likeness /= source.microvolts * other.microvolts
        if abs(other.hertz - source.hertz) > FLANK_HZ[0] and likeness < MAX_MAP_LIKENESS:
            other_rate = stroke_rate(window, other)
            if other_rate is not None and abs(other_rate - rate) < RATE_TOLERANCE_HZ:
                return True
    return False


def stroke_rate(window: Window, source: Source) -> float | None:
    """The steady rate, in Hz, at which the source's envelope swells, if it does."""
    course = source.course
    if len(course) < MIN_FRAMES:
        return None
    first = round(source.hertz / window.hertz[1]) - BINS // 2
    tapered = np.sqrt(power(fft.ifft(course[:, first : first + BINS], BINS)))
    middle = slice(BINS // 4, 3 * BINS // 4)  # the frames' middles join up
    envelope = (tapered / signal.windows.hann(BINS, sym=False).clip(0.5))[:, middle]
    seconds = (window.centres[:, None] + np.arange(BINS // 2) * window.hop * 2 / BINS) / window.rate
    swell = (envelope - envelope.mean(axis=1, keepdims=True)).ravel()
    rates = np.arange(MIN_STROKE_HZ, MAX_STROKE_HZ, 0.01)
    amplitudes = 2 * np.abs(np.exp(2j * np.pi * np.outer(rates, seconds)) @ swell) / swell.size
    regular = amplitudes.max() ** 2 / 2 > MIN_REGULARITY * swell.var()
    deep = amplitudes.max() > MIN_DEPTH * envelope.mean()
    return float(rates[np.argmax(amplitudes)]) if regular and deep else None
