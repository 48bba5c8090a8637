"""Vibration and brain signals with known maps, in microvolts of shape (time, channel)."""

import numpy as np
from scipy import signal

from quietbore.dsp.head_model import lead_field


def pump(length, rate, channels, hertz=(36, 47, 88), stroke_seconds=0.55, microvolts=13):
    """Resonances with random maps, rung by strictly periodic strokes."""
    strokes = np.zeros(length)
    strokes[:: round(stroke_seconds * rate)] = 1
    courses = np.array([signal.lfilter(*signal.iirpeak(f, 25, fs=rate), strokes) for f in hertz])
    maps = np.random.default_rng(1).standard_normal((len(hertz), channels))
    vibration = (courses.T / courses.std(axis=1)) @ maps
    return microvolts * vibration / vibration.std()


def fan(length, rate, channels, hertz=43, microvolts=100):
    course = np.sqrt(2) * np.sin(2 * np.pi * hertz * np.arange(length) / rate)
    return microvolts * np.outer(course, np.random.default_rng(2).standard_normal(channels))


def dipole(positions, course):
    """A source under the left temporal electrodes, whose `course` is that of the largest."""
    electrodes = positions / np.linalg.norm(positions, axis=1, keepdims=True)
    scalp_map = lead_field(electrodes, np.array([[-0.6, 0.1, 0.2]]))[:, 0] @ [-0.6, 0.1, 0.8]
    return np.outer(course, scalp_map / np.abs(scalp_map).max())
