"""Christov's combined adaptive threshold (BioMedical Engineering OnLine 2004, 3:28)."""

from __future__ import annotations

from collections import deque
from statistics import fmean

import numpy as np

from quietbore.core.block import Samples
from quietbore.util.lazy import ndimage

REFRACTORY_SECONDS = 0.2  # longer skips more double marks, and the beats of a faster heart
FALL_PER_SECOND = 0.4  # of the steep-slope threshold, for one second after the refractory time


def christov_marks(lead: Samples, rate: float) -> list[int]:
    """The samples at which the lead's slope passes the sum of three thresholds.

    The steep-slope threshold follows the last five beats, the integrating one rises with noise,
    and the expectation one lowers the sum when a beat is due.
    """

    def samples(seconds: float) -> int:
        return max(round(seconds * rate), 1)

    def smooth(wave: Samples, seconds: float) -> Samples:
        return np.asarray(ndimage.uniform_filter1d(wave, samples(seconds)))

    slope = smooth(np.abs(np.gradient(smooth(smooth(lead, 0.02), 0.028))), 0.04)
    envelope = ndimage.maximum_filter1d(slope, samples(0.05))
    integrating = np.convolve(envelope, np.ones(samples(0.3)))[: len(slope)] / 150
    heights = deque([0.6 * float(slope[: samples(5)].max())] * 5, maxlen=5)
    steep, expected = heights[0], np.inf
    marks: list[int] = []
    for now, height in enumerate((slope - integrating).tolist()):
        age = (now - marks[-1]) / rate if marks else REFRACTORY_SECONDS + now / rate
        if age < REFRACTORY_SECONDS:
            continue
        fall = min(age - REFRACTORY_SECONDS, 1)
        if age > 2 / 3 * expected:
            fall += (min(age, expected) - 2 / 3 * expected) / 1.4
        if height > steep * (1 - FALL_PER_SECOND * fall):
            marks.append(now)
            newest = 0.6 * float(slope[now : now + samples(REFRACTORY_SECONDS)].max())
            heights.append(1.1 * heights[-1] if newest > 1.5 * heights[-1] else newest)
            steep = fmean(heights)
            if len(marks) > 1:
                expected = float(np.diff(marks[-6:]).mean()) / rate
    return marks
