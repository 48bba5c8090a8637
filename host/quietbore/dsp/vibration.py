"""Telling the vibration of a pump or a fan from gradient artifact, which also repeats."""

from __future__ import annotations

import numpy as np

from quietbore.core.block import Samples
from quietbore.dsp import signal
from quietbore.util.lazy import ndimage

LOWEST_HZ = 20.0  # below it are the EEG and the pulse artifact
# On the median channel, at FULL_RATE or above. Gradients make millivolts, and about in proportion
# less at a lower rate. Higher allows a stronger pump, and leaves more scans to be judged by shape.
MAX_MICROVOLTS, FULL_RATE = 1000.0, 500.0
BAND_HZ, BAND_SHARE = 2.0, 0.04  # a resonance reaches this far, and this share of its frequency
# A piston rings a few resonances, which die away between strokes. A scan is either on or off: it
# is between these shares of its full power for a fifth as long as above, and a pump for longer.
RESONANCES, MIN_RESONANT_SHARE = 4, 0.7
DECAY_LEVELS, MIN_DECAY_RATIO, ENVELOPE_SECONDS = (0.02, 0.5), 0.6, 0.1
# A motor's steady harmonics can hide that decay, so it is also looked for below this frequency, if
# this share of the power is there. A lower share lets the EEG's own swings count under a weak scan.
RINGING_HZ, MIN_RINGING_SHARE = 70.0, 0.2
# A fan is steady, with a tone or two. At a lower rate, no more is left of the slices' harmonics.
TONES, MIN_TONAL_SHARE, MIN_TONAL_RATE = 2, 0.85, 400.0
# A compressor's motor slips a little behind 50 or 60 Hz mains, and may drown the strokes. A scan's
# power lies higher, if the rate can hold it. A lower share takes more filtered scans for a motor.
MOTOR_HZ, MIN_MOTOR_SHARE, MIN_MOTOR_RATE = ((46.0, 49.5), (55.0, 59.5)), 0.5, 250.0


def resembles_vibration(samples: Samples, rate: float) -> bool:
    """Whether microvolts of shape (time, channel), at `rate` Hz, are ruled by a pump or a fan."""
    samples = samples[:, np.isfinite(samples).all(axis=0)]
    if not samples.size or len(samples) < rate / 2 or rate <= 4 * LOWEST_HZ:
        return False
    high_pass = signal.butter(2, LOWEST_HZ, "high", fs=rate, output="sos")
    fast = signal.sosfilt(high_pass, samples - samples[0], axis=0)
    if not 0 < np.median(np.abs(fast).max(axis=0)) <= MAX_MICROVOLTS * min(rate / FULL_RATE, 1):
        return False
    steps = np.diff(samples, axis=0)
    taper = signal.windows.tukey(len(steps), 0.25, sym=False)[:, None]
    spectra = np.fft.rfft((steps - steps.mean(axis=0)) * taper, axis=0)
    hertz = np.fft.rfftfreq(len(steps), 1 / rate).astype(float)
    power = np.sum(np.abs(spectra) ** 2, axis=1) * (hertz >= LOWEST_HZ)
    power[(len(steps) + 1) // 2 :] /= 2  # half the rate has no negative twin
    shares = _band_shares(hertz, power)
    is_motor = any(low <= hertz[np.argmax(power)] <= high for low, high in MOTOR_HZ)
    if rate >= MIN_MOTOR_RATE and is_motor and shares[0] >= MIN_MOTOR_SHARE:
        return True
    if rate >= MIN_TONAL_RATE and shares[:TONES].sum() >= MIN_TONAL_SHARE:
        return True
    return bool(shares.sum() >= MIN_RESONANT_SHARE and _dies_away(steps, rate))


def _dies_away(steps: Samples, rate: float) -> bool:
    """Whether the power decays between strokes, as a whole or under a motor's harmonics."""
    if _decay_ratio(steps, rate) >= MIN_DECAY_RATIO:
        return True
    if rate <= 2 * RINGING_HZ:
        return False
    low = signal.sosfiltfilt(signal.butter(4, RINGING_HZ, fs=rate, output="sos"), steps, axis=0)
    is_large = low.var(axis=0).sum() >= MIN_RINGING_SHARE * steps.var(axis=0).sum()
    return bool(is_large and _decay_ratio(low, rate) >= MIN_DECAY_RATIO)


def _band_shares(hertz: Samples, power: Samples) -> Samples:
    """The share of a spectrum's power in each of the strongest few narrow bands."""
    power = power / (power.sum() + np.finfo(float).tiny)
    shares, width = np.zeros(RESONANCES), round(2 * BAND_HZ / hertz[1]) | 1
    for rank in range(RESONANCES):
        centre = hertz[np.argmax(ndimage.uniform_filter1d(power, width, mode="constant"))]
        inside = np.abs(hertz - centre) <= BAND_HZ + BAND_SHARE * centre
        shares[rank], power[inside] = power[inside].sum(), 0.0
    return shares


def _decay_ratio(steps: Samples, rate: float) -> float:
    """The time for which the power is neither full nor silent, over that for which it is full."""
    power = np.sum(np.diff(steps, axis=0) ** 2, axis=1)
    envelope = ndimage.uniform_filter1d(power, round(ENVELOPE_SECONDS * rate))
    low, high = np.percentile(envelope, 98) * np.array(DECAY_LEVELS)
    return float(np.sum((envelope > low) & (envelope < high)) / np.sum(envelope >= high))
