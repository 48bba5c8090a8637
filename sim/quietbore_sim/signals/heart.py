"""A heart: its rhythm, its ECG in a magnetic field, and the pulse wave at the finger."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from quietbore_sim.signals.waves import Floats, breathing, gaussians

PREMATURE_SHARE = 0.02

# Each row is a Gaussian: seconds after the R peak, width in seconds, height.
_NORMAL_QRS = np.array([(-0.025, 0.008, -120), (0, 0.010, 1000), (0.028, 0.009, -250)])
_PREMATURE_QRS = np.array([(0, 0.022, 1100), (0.065, 0.025, -450)])
_P_WAVE = np.array([(-0.16, 0.022, 110)])
_T_WAVE = np.array([(0.27, 0.045, 250)])
_FLOW_PER_TESLA = np.array([(0.19, 0.04, 170), (0.33, 0.04, -70), (0.46, 0.05, 35)])
_FINGER_WAVE = np.array([(0.33, 0.06, 0.85), (0.45, 0.09, 0.35), (0.64, 0.11, 0.3)])


@dataclass(frozen=True)
class Rhythm:
    """Heartbeats, from before the recording begins until after it ends."""

    beats: Floats  # R peaks, in seconds.
    premature: NDArray[np.bool_]
    stroke: Floats  # The blood that each beat ejects; 1 is usual.
    time_scale: float  # How much a fast heart shortens each wave; 1 at rest.


def sinus_rhythm(seconds: float, heart_rate: float, rng: np.random.Generator) -> Rhythm:
    """A sinus rhythm that follows the breath and wanders, with the odd ventricular beat."""
    period = 60 / heart_rate
    beats: list[float] = []
    premature: list[bool] = []
    due, wander = -2 - period * rng.uniform(), 0.0
    while due < seconds + 2:
        # The sinus node keeps its time, so a full pause follows a premature beat.
        early = rng.uniform() < PREMATURE_SHARE and not any(premature[-1:])
        beats.append(due - 0.3 * period * early)
        premature.append(early)
        wander = 0.8 * wander + 0.015 * rng.standard_normal()
        due += period * (1 + wander + 0.035 * float(breathing(np.array(due))))
    times = np.array(beats)
    stroke = np.where(premature, 0.6, 1.0) * (1 + 0.08 * breathing(times))
    return Rhythm(times, np.array(premature), stroke, time_scale=min(1.0, period / 0.8) ** 0.5)


def electrocardiogram(rhythm: Rhythm, length: int, field_tesla: float) -> Floats:
    """Microvolts, with the voltage of blood flowing across the field laid over the T wave."""
    normal = (~rhythm.premature).astype(np.float64)
    modulation = 1 + 0.05 * breathing(rhythm.beats)
    return (
        _at_each_beat(rhythm, length, _NORMAL_QRS, modulation * normal)
        + _at_each_beat(rhythm, length, _PREMATURE_QRS, modulation * rhythm.premature)
        + _at_each_beat(rhythm, length, _P_WAVE, normal, rhythm.time_scale)
        + _at_each_beat(rhythm, length, _T_WAVE, 2 * normal - 1, rhythm.time_scale)
        + _at_each_beat(
            rhythm, length, _FLOW_PER_TESLA, field_tesla * rhythm.stroke, rhythm.time_scale
        )
    )


def finger_pulse(rhythm: Rhythm, length: int) -> Floats:
    """The oximeter's wave, from 0 to about 1."""
    return _at_each_beat(rhythm, length, _FINGER_WAVE, rhythm.stroke, rhythm.time_scale)


def _at_each_beat(
    rhythm: Rhythm, length: int, shape: np.ndarray, gains: Floats, time_scale: float = 1.0
) -> Floats:
    delays, widths, heights = shape.T
    centres = rhythm.beats[:, None] + time_scale * delays
    return gaussians(length, centres, time_scale * widths, gains[:, None] * heights)
