"""Short acquisitions that take the canceller down each of its paths.

A script is a list of steps: a dict of registers to write, or a pair of counts and trigger line.
"""

import numpy as np

from quietbore.protocol import FULL_SCALE
from quietbore.protocol import Register as R
from quietbore.rack.model.canceller import CancellerModel


def scan(rng, channels, length, starts, volume, *, triggers=None, size=200_000, offset=4_000_000):
    """Noise on an offset, with the same artifact of `volume` samples from each of `starts`."""
    counts = rng.integers(-offset, offset + 1, channels) + rng.integers(-99, 99, (length, channels))
    artifact = rng.integers(-size, size, (volume, channels))
    for start in starts:
        counts[start : start + volume] += artifact[: length - start]
    line = np.zeros(length, bool)
    line[list(starts if triggers is None else triggers)] = True
    return counts.clip(-FULL_SCALE - 1, FULL_SCALE).astype(np.int32), line


def unsteady(rng, channels):
    """Volumes of 8: a jolt in the 12th, a movement at the 15th, another artifact from the 28th."""
    starts = np.arange(0, 240, 8)
    counts, line = scan(rng, channels, 240, [], 1, triggers=(starts + (starts == 176))[1:])
    # Each artifact sums to nothing, so the baseline is soon still.
    first, second = (np.r_[half, -half] for half in rng.integers(-9000, 9000, (2, 4, channels)))
    volumes = [first] * 14 + [first * 5 // 4] * 13 + [second] * 3
    counts[90:93] += 8000
    return counts + np.concatenate(volumes, dtype=np.int32), line


def settled(step):
    """The same after a quiet lead-in, in which the baseline is found."""
    return tuple(np.concatenate([array[:1]] * 30 + [array]) for array in step)


def cut(step, *places):
    return list(zip(*(np.split(array, places) for array in step), strict=True))


def scripts(channels, seed=0):
    rng = np.random.default_rng(seed)
    base = {R.CHANNELS: channels, R.BASELINE_SHIFT: 4, R.AVERAGES: 3, R.ECG_STEP: 3}
    slices = [5 + (k * 22 + 3) // 4 for k in range(14)]
    every = range(10, 130, 12)
    rails = rng.choice([-FULL_SCALE - 1, FULL_SCALE, -FULL_SCALE, 0], (90, channels))
    changing = cut(settled(scan(rng, channels, 120, range(4, 120, 10), 10)), 55, 75, 95, 110, 130)
    return {
        "measured period, lost, stray and jittered triggers, then silence": [
            base,
            scan(
                rng, channels, 150, every, 12, triggers=[10, 22, 34, 58, 63, 70, 83, 94, 105, 118]
            ),
        ],
        "a stray trigger in the first volume": [
            base,
            scan(rng, channels, 120, [], 1, triggers=[10, 19, *range(33, 120, 23)]),
        ],
        "set duration, late start, refractory time": [
            base | {R.DURATION: 8, R.START_OFFSET: 3, R.REFRACTORY: 6},
            scan(rng, channels, 100, range(13, 90, 12), 8, triggers=[*range(10, 87, 12), 14, 39]),
        ],
        "trigger at the end of a sparse volume": [
            base | {R.DURATION: 7, R.START_OFFSET: -7},
            scan(rng, channels, 90, range(9, 80, 15), 7, triggers=[3, *range(16, 87, 15)]),
        ],
        "uneven slices, continuous": [
            base | {R.DURATION: 22, R.SLICES: 4, R.SLICE_MODE: 1, R.CONTINUOUS: 1},
            settled(scan(rng, channels, 100, slices, 5, triggers=[5, 9])),
        ],
        "voltage trigger": [
            base
            | {R.DURATION: 10, R.VOLTAGE_TRIGGER: 1, R.REFRACTORY: 14, R.START_OFFSET: -2}
            | {R.TRIGGER_CHANNEL: channels - 1, R.TRIGGER_THRESHOLD: 5000},
            settled(scan(rng, channels, 80, range(7, 70, 17), 8, triggers=[2, 50])),
        ],
        "rails": [
            base | {R.DURATION: 6, R.BASELINE_SHIFT: 2, R.AVERAGES: 2, R.SKIP_0: 2},
            (rails.astype(np.int32), np.arange(90) % 6 == 0),
        ],
        "settings that change on the way": [
            base | {R.DURATION: 10},
            changing[0],
            {R.AVERAGES: 256, R.SKIP_0: 5},
            changing[1],
            {R.START_OFFSET: -10},
            changing[2],
            {R.START_OFFSET: -3, R.SKIP_0: 0},
            changing[3],
            {R.START_OFFSET: 0, R.AVERAGES: 1},
            changing[4],
            {R.RESTART: 1},
            changing[5],
        ],
        "a volume and a delay that outgrow the memory": [
            base | {R.START_OFFSET: -1000},
            scan(rng, channels, 190, [], 1, triggers=[40, 160, 170]),
        ],
        "a disturbance, a movement, a late trigger and another artifact": [
            base | {R.BASELINE_SHIFT: 4, R.AVERAGES: 32, R.SKIP_0: 2},
            settled(unsteady(rng, channels)),
        ],
        "set duration, volumes that touch, lost, late and early triggers": [
            base | {R.DURATION: 12},
            scan(rng, channels, 100, every[:7], 12, triggers=[10, 22, 46, 59, 70, 82], size=100),
        ],
    }


def modelled(script, **memory):
    """The model's raw samples, corrected samples and flags for a script, to its end."""
    model, outputs = CancellerModel(script[0], **memory), []
    nothing = script[1][0][:0], script[1][1][:0]
    for step in script[1:]:
        if isinstance(step, dict):
            for register, value in step.items():
                model.write(register, value)
                outputs.append(model.feed(*nothing))
        else:
            outputs.append(model.feed(*step))
    outputs.append(model.feed(*nothing, final=True))
    return [np.concatenate(part) for part in zip(*outputs, strict=True)]
