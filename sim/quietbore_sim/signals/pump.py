"""Vibration from the helium pump and the ventilation, which shakes the head and each lead."""

import numpy as np
from scipy import signal

from quietbore_sim.signals.pulse import NOD, ROLL
from quietbore_sim.signals.waves import SUBJECT_RATE, Floats, coloured_noise, frequencies, ringing

# Each is a range over scanners.
STROKES_PER_SECOND = (1.0, 1.3)
RESONANCE_HERTZ = (41.0, 46.0)
MOTOR_HERTZ = (47.0, 49.0)  # An induction motor slips a little behind 50 Hz mains.
FAN_HERTZ = (28.0, 38.0)

_RESONANCE_DECAY_SECONDS = 0.25
_MOTOR_WANDER_HERTZ = 0.03
_FAN_WIDTH_HERTZ = 0.4
_SIZES = (1.0, 0.8, 0.35, 0.4)  # The cold head, the motor, its second harmonic and the fan.
_LEAD_SHARE = 0.5  # Of a map: the leads' own shaking, against the whole head's.


def pump_sources(length: int, rng: np.random.Generator) -> Floats:
    """Four vibrations and then their quadratures, at the low rate, shape (time, 8)."""
    stroke_rate, resonance, motor, fan = (
        rng.uniform(*limits)
        for limits in (STROKES_PER_SECOND, RESONANCE_HERTZ, MOTOR_HERTZ, FAN_HERTZ)
    )
    strokes = np.arange(-2 - rng.uniform(), length / SUBJECT_RATE, 1 / stroke_rate)
    forces = 1 + 0.1 * rng.standard_normal(len(strokes))
    cold_head = ringing(length, strokes, forces, resonance, _RESONANCE_DECAY_SECONDS)

    hertz = frequencies(length)
    wander, load = coloured_noise(1 / (1 + (hertz / 0.05) ** 2) * (hertz > 0), length, 2, rng).T
    phase = 2 * np.pi * np.cumsum(motor + _MOTOR_WANDER_HERTZ * wander) / SUBJECT_RATE
    hum = (1 + 0.1 * load[:, None]) * np.cos(phase[:, None] * [1, 2])
    air = coloured_noise(np.exp(-0.5 * ((hertz - fan) / _FAN_WIDTH_HERTZ) ** 2), length, 1, rng)

    waves = np.column_stack([cold_head, hum, air])
    analytic = signal.hilbert(waves * _SIZES / waves.std(axis=0), axis=0)
    return np.hstack([analytic.real, analytic.imag])


def pump_maps(sources: Floats, pulse_maps: Floats, rng: np.random.Generator) -> Floats:
    """Shape (source, electrode), scaled so that `sources` give 1 µV rms over the electrodes.

    A vibration and its quadrature have different maps, so its phase differs between electrodes.
    """
    count, electrodes = sources.shape[1], pulse_maps.shape[1]
    rigid = rng.standard_normal((count, 2)) @ pulse_maps[[NOD, ROLL]]
    if not rigid.any():  # No field, or no electrodes.
        return rigid
    maps = rigid + _LEAD_SHARE * np.sqrt(np.mean(rigid**2)) * rng.standard_normal(rigid.shape)
    return maps / np.sqrt(np.sum(maps * (np.cov(sources.T) @ maps)) / electrodes)
