"""Finding the part of a movement that the regression did not remove."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from quietbore.artifacts.loops.filters import Emphasis
from quietbore.core.block import Samples
from quietbore.util.jit import kernel

# Times the loops' usual power. Below it nothing is marked, so a seizure or a blink never is.
MOVEMENT_POWER = 6.0
MOVEMENT_MOTION = 8.0  # the same for the motion, which rises sooner, and more with each heartbeat
MAX_RISE = 3.5  # of the cleaned EEG's power in a movement; less would mark the EEG's own bursts
MAX_EXPECTED_UV = 20.0  # rms error that the weights' uncertainty allows; less marks more
CORNER_HZ = 30.0  # favours what is sharp, and could pass for a spike, over the EEG's rhythms
POWER_SECONDS = 0.04  # about a spike's length
USUAL_SECONDS = 20.0  # long beside a movement, short beside a change of the brain's state
HOLD_SECONDS = 0.15  # bridges the zero crossings of what is left


class MovementDetector:
    """Marks samples at which the head moves and too much is, or is expected to be, left."""

    def __init__(self, rate: float, channels: int) -> None:
        self._rate = rate
        self._emphasis = Emphasis(rate, channels, CORNER_HZ)
        self._state = np.zeros(4)

    def process(
        self,
        cleaned: Samples,
        usable: NDArray[np.bool_],
        activity: Samples,
        motion: Samples,
        expected: Samples,
    ) -> NDArray[np.bool_]:
        """Which of the next samples to mark.

        `cleaned` is the EEG in microvolts (time, channel). For each sample, `activity` is the
        loops' power over its usual value, `motion` the same from the `ResidualFilter`, and
        `expected` the variance of the error, in µV².
        """
        emphasised = self._emphasis.process(cleaned, usable)
        moving = (activity >= MOVEMENT_POWER) | (motion >= MOVEMENT_MOTION)
        return _mark(emphasised, usable, moving, expected, self._state, self._rate)


@kernel(nogil=True)
def _mark(
    cleaned: Samples,
    usable: NDArray[np.bool_],
    moving: NDArray[np.bool_],
    expected: Samples,
    state: Samples,
    rate: float,
) -> NDArray[np.bool_]:
    power, usual, count, hold = state[0], state[1], state[2], state[3]
    marked = np.zeros(len(cleaned), np.bool_)
    for time in range(len(cleaned)):
        hold -= 1
        if usable[time]:
            power += (np.mean(cleaned[time] ** 2) - power) / (POWER_SECONDS * rate)
            if not moving[time]:
                count += 1
                recent = min(power, MAX_RISE * usual) if count > rate and usual else power
                usual += (recent - usual) / min(1 + count / 4, USUAL_SECONDS * rate)
            elif power > MAX_RISE * usual:
                hold = HOLD_SECONDS * rate
            if expected[time] > MAX_EXPECTED_UV**2:
                hold = HOLD_SECONDS * rate
        marked[time] = hold > 0
    state[0], state[1], state[2], state[3] = power, usual, count, hold
    return marked
