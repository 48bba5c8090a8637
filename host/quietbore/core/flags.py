"""The state of each sample, as the host's stages see it."""

from __future__ import annotations

import enum

import numpy as np
from numpy.typing import NDArray

FLAG_DTYPE = np.uint16
Flags = NDArray[np.uint16]  # a SampleFlag word for each sample


class SampleFlag(enum.IntFlag):
    """With none set, no scan is known and nothing is wrong.

    The low byte has the order of the rack's flag byte, so that either converts by a cast. The
    high byte is for what only the host can know.
    """

    GRADIENT_REMOVED = 1  # a template was subtracted
    GRADIENT_LEFT = 2  # gradient artifact is, or may be, still in the sample
    CLIPPED = 4  # some channel is at the rail
    VOLUME_START = 8
    TRIGGER_MISSED = 16  # this volume had no trigger
    SCAN_STOPPED = 32  # the template stopped matching here, and was dropped
    TRIGGER_IGNORED = 64  # a trigger came at the wrong time
    MISSING = 128  # the sample never arrived, and was filled in
    MOVEMENT = 256  # the head moved, and more artifact came of it than could be removed


#: No stage learns from a sample with one of these.
UNUSABLE = SampleFlag.GRADIENT_LEFT | SampleFlag.SCAN_STOPPED | SampleFlag.MISSING

#: The flags that make a `BAD_` mark, by the word that follows `BAD_`.
REASONS = {
    "gradient": SampleFlag.GRADIENT_LEFT.value,
    "clipping": SampleFlag.CLIPPED.value,
    "missing": SampleFlag.MISSING.value,
    "movement": SampleFlag.MOVEMENT.value,
}
