"""Finding a broken loop at the sample where it breaks."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from quietbore.core.block import Samples
from quietbore.dsp.median import median_in_place
from quietbore.util.jit import kernel

FAULTS = ("", "not a number", "flat or railed", "pops or bursts", "noisy")  # by code; 0 is sound
_MISSING, _FLAT, _BURST, _NOISY = range(1, 5)

FLAT_SECONDS = 0.04  # less would drop a quiet, coarsely quantised loop; more lets a rail through
# A loop's roughness (second difference) and level, as multiples of their usual rms, over what the
# other channels show at that moment. Less would drop loops for the head's own jolts.
MAX_ROUGHNESS, MAX_LEVEL = 8.0, 4.0
MAX_NOISE = 5.0  # times the other loops' roughness; below it the regression's own weights will do
MAX_LOOPS_OVER_EEG = 10.0  # loops that all jump this much more than the EEG share a fault
RETRY_SECONDS = 10.0  # without a fault, before a loop is used again; it doubles with each failure
LEARNING_SECONDS = 0.5  # before a channel's usual size is known well enough to judge by
USUAL_SECONDS = 20.0  # long beside a movement, short beside a change of scan
LEVEL_SECONDS = 0.15  # shorter would follow each heartbeat; longer would miss a movement's start
ROUGHNESS_SECONDS = 0.02  # covers the delay between the loops and the EEG
LEVEL_CORNER_HZ = 0.5  # above electrode drift, below head movement
_TINY = 1e-6  # µV², so that a power of zero can be divided by, and can grow

_PREVIOUS, _STEP, _PASSED, _COUNT, _SAME, _ROUGH, _USUAL_ROUGH, _LEVEL, _USUAL_LEVEL = range(9)


class FaultDetector:
    """Judges each loop against its own past, the other loops and the EEG, from past samples only.

    The head moves the loops and the EEG leads together. What one loop shows alone is a fault.
    """

    def __init__(self, rate: float, loops: int, channels: int) -> None:
        self._rate = rate
        self._state = np.zeros((9, loops + channels))
        self._faults = np.zeros(loops, np.uint8)
        self._retry = np.zeros((2, loops))  # samples left to wait, and the whole wait

    def process(
        self, samples: Samples, usable: NDArray[np.bool_]
    ) -> tuple[NDArray[np.uint8], Samples]:
        """Judge the next samples: microvolts of shape (time, loops and then EEG channels).

        Returns each loop's code in `FAULTS`, of shape (time, loop), and the sound loops' power as
        a multiple of its usual value, of shape (time,).
        """
        return _judge(samples, usable, self._state, self._faults, self._retry, self._rate)


@kernel(nogil=True)
def _judge(
    samples: Samples,
    usable: NDArray[np.bool_],
    state: Samples,
    faults: NDArray[np.uint8],
    retry: Samples,
    rate: float,
) -> tuple[NDArray[np.uint8], Samples]:
    loops = len(faults)
    codes, activity = np.empty((len(samples), loops), np.uint8), np.zeros(len(samples))
    roughness = np.zeros(samples.shape[1])
    for time in range(len(samples)):
        for channel in range(samples.shape[1]):
            sample = samples[time, channel]
            roughness[channel] = _measure(sample, usable[time], state, channel, rate)
        typical = _typical_roughness(state, faults)
        for loop in range(loops):
            fault = 0
            if not np.isfinite(samples[time, loop]):
                fault = _MISSING
            elif state[_SAME, loop] >= FLAT_SECONDS * rate:
                fault = _FLAT
            elif usable[time] and state[_COUNT, loop] > LEARNING_SECONDS * rate:
                fault = _excess(loop, roughness[loop], typical, state, faults)
            if fault:
                if not faults[loop]:
                    faults[loop] = fault
                    retry[1, loop] = max(2 * retry[1, loop], RETRY_SECONDS * rate)
                retry[0, loop] = retry[1, loop]
            elif faults[loop] and usable[time]:
                retry[0, loop] -= 1
                if retry[0, loop] <= 0:
                    faults[loop] = 0
        power, usual = 0.0, _TINY
        for loop in range(loops):
            codes[time, loop] = faults[loop]
            if not faults[loop]:
                power, usual = power + state[_LEVEL, loop], usual + state[_USUAL_LEVEL, loop]
        activity[time] = power / usual
    return codes, activity


@kernel(nogil=True)
def _measure(sample: float, usable: bool, state: Samples, channel: int, rate: float) -> float:
    """Update a channel's powers, and return this sample's squared second difference."""
    step = sample - state[_PREVIOUS, channel]
    bend = step - state[_STEP, channel]
    state[_PREVIOUS, channel] = sample if usable else np.nan
    state[_STEP, channel] = step
    if not usable or not np.isfinite(bend):
        return 0.0
    state[_SAME, channel] = state[_SAME, channel] + 1 if step == 0 else 0
    if state[_SAME, channel] >= FLAT_SECONDS * rate:  # it is learnt afresh if it comes back
        state[_COUNT, channel] = 0
        return 0.0
    count = state[_COUNT, channel] = state[_COUNT, channel] + 1
    if count <= 2:  # the first steps are from no sample, or from the rail
        state[_PASSED, channel] = 0
        return 0.0
    passed = (state[_PASSED, channel] + step) * (1 - 2 * np.pi * LEVEL_CORNER_HZ / rate)
    state[_PASSED, channel] = passed
    for row, power, seconds in (
        (_ROUGH, bend**2, ROUGHNESS_SECONDS),
        (_LEVEL, passed**2, LEVEL_SECONDS),
    ):
        state[row, channel] += (power - state[row, channel]) / min(count - 2, seconds * rate)
        recent, usual = state[row, channel], state[row + 1, channel]
        if count > 2 * LEARNING_SECONDS * rate:  # a burst raises the usual power only slowly
            recent = min(recent, 4 * usual + _TINY)
        state[row + 1, channel] += (recent - usual) / min((count - 1) / 2, USUAL_SECONDS * rate)
    return bend**2


@kernel(nogil=True)
def _typical_roughness(state: Samples, faults: NDArray[np.uint8]) -> tuple[float, float]:
    """The sound loops' median roughness power: as it is, and as a share of their level's."""
    rough, share, sound = np.empty(len(faults)), np.empty(len(faults)), 0
    for loop in range(len(faults)):
        if not faults[loop]:
            rough[sound] = state[_USUAL_ROUGH, loop] + _TINY
            share[sound] = rough[sound] / (state[_USUAL_LEVEL, loop] + _TINY)
            sound += 1
    if sound < 3:
        return np.inf, np.inf
    return median_in_place(rough, sound), median_in_place(share, sound)


@kernel(nogil=True)
def _excess(
    loop: int,
    roughness: float,
    typical: tuple[float, float],
    state: Samples,
    faults: NDArray[np.uint8],
) -> int:
    """The code of a loop that shows more than the head can account for, or 0."""
    usual_rough, usual_level = state[_USUAL_ROUGH, loop] + _TINY, state[_USUAL_LEVEL, loop] + _TINY
    # A loop of more turns is rougher too, but not for its level.
    if min(usual_rough / typical[0], usual_rough / usual_level / typical[1]) > MAX_NOISE**2:
        return _NOISY
    rough = roughness / usual_rough / MAX_ROUGHNESS**2
    level = state[_LEVEL, loop] / usual_level / MAX_LEVEL**2
    if max(rough, level) > 1:
        # A movement roughens a loop that senses little vibration, while the others only grow.
        moving = max(_rise_elsewhere(loop, _LEVEL, state, faults), 1.0)
        if level > moving or rough > max(moving, _rise_elsewhere(loop, _ROUGH, state, faults)):
            return _BURST
    return 0


@kernel(nogil=True)
def _rise_elsewhere(loop: int, row: int, state: Samples, faults: NDArray[np.uint8]) -> float:
    """By what factor a power is above its usual value in the EEG, or in the other loops."""
    rise, others = np.empty(state.shape[1]), 0
    for channel in range(len(rise)):
        rise[channel] = state[row, channel] / (state[row + 1, channel] + _TINY)
    in_eeg = median_in_place(rise[len(faults) :], len(rise) - len(faults))
    for other in range(len(faults)):
        if other != loop and not faults[other]:
            rise[others] = rise[other]
            others += 1
    in_loops = median_in_place(rise, others) if others else 0.0
    return float(max(in_eeg, min(in_loops, MAX_LOOPS_OVER_EEG**2 * in_eeg)))
