"""Compiling the numba kernels ahead of use, since that takes seconds."""

import numpy as np

from quietbore.artifacts.gradient.live.gain import GainTracker
from quietbore.artifacts.gradient.live.scan_stop import ScanStopDetector


def warm_up() -> None:
    """Compile, or load from the cache, this package's kernels. Call it before a stream starts."""
    samples = np.ones((8, 2))
    GainTracker(samples, samples[0], 100.0).remove(samples)
    detector = ScanStopDetector(len(samples))
    detector.add(samples, np.zeros(len(samples), bool))
    detector.first_missing_edge(0, len(samples))
