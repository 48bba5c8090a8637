"""The scan that the FPGA makes up while SYNTHETIC_VOLUME is set, in ADC counts.

The first volume's time holds only a small triangle wave, which stands for EEG. From then on each
volume has a trigger, and each channel a sawtooth of its own that starts again with the volume.
"""

import numpy as np
from numpy.typing import NDArray

SAWTOOTH_BITS = 20
SAWTOOTH_STEP = 4099  # odd, so that every bit of a reading changes
TRIANGLE_BITS = 8  # it rises for 2**8 samples, and falls for as many
TRIANGLE_STEP = 4


def synthetic_scan(
    start: int, stop: int, channels: int, volume: int
) -> tuple[NDArray[np.int32], NDArray[np.bool_]]:
    """The readings of these samples, of shape (time, channel), and the trigger line."""
    index = np.arange(start, stop, dtype=np.int64)
    scanning, position = index >= volume, index % volume
    ramps = np.outer(scanning * position * SAWTOOTH_STEP, np.arange(1, channels + 1))
    half = 2 ** (SAWTOOTH_BITS - 1)
    sawtooth = (ramps + half) % (2 * half) - half
    rise = 2**TRIANGLE_BITS
    height = np.where(index // rise % 2, rise - 1 - index % rise, index % rise)
    triangle = TRIANGLE_STEP * (height - rise // 2)
    return (sawtooth + triangle[:, None]).astype(np.int32), scanning & (position == 0)
