"""Iannotti's three criteria for the more reliable of two series of beats."""

from __future__ import annotations

import numpy as np

from quietbore.core.block import Samples

NORMAL_INTERVAL_SECONDS = 0.6, 1.2  # the physiological range: 100 to 50 beats a minute


def more_reliable(intervals: Samples, others: Samples) -> bool:
    """Whether `intervals`, in seconds, win on two of: spread, kurtosis and number out of range."""
    if min(len(intervals), len(others)) < 2:
        return len(intervals) > len(others)
    return int(np.sum(_scores(intervals) > _scores(others))) >= 2


def _scores(intervals: Samples) -> Samples:
    deviations = intervals - intervals.mean()
    variance = np.mean(deviations**2)
    kurtosis = np.mean(deviations**4) / variance**2 if variance else np.inf
    outside = np.count_nonzero(
        (intervals < NORMAL_INTERVAL_SECONDS[0]) | (intervals > NORMAL_INTERVAL_SECONDS[1])
    )
    return np.array([-np.sqrt(variance) / intervals.mean(), kurtosis, -outside])
