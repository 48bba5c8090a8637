"""Searching the history for a scan whose start is unknown. Times are in output samples."""

from __future__ import annotations

from quietbore.artifacts.gradient.live.template import MAX_CYCLE_MISMATCH, extract_cycle, mismatch
from quietbore.artifacts.gradient.period import Period, find_period
from quietbore.core.block import Samples
from quietbore.core.ring import RingBuffer

# Short spans find a scan soon after its start. The longest limits the TR, and sets the memory.
SEARCH_SPANS_SECONDS = (2.0, 3.0, 4.5, 6.5, 10.0, 15.0, 22.0)
MISMATCH_RATIO = 10  # to the best fit, that counts as equal; more admits data from before the scan
MAX_CYCLES = 8  # in a new template; more start it with less noise, and take longer to compute


def recent_period(recent: Samples, rate: float) -> Period | None:
    """The period of the longest stretch, ending now, that repeats about as well as any.

    A stretch of less than two volumes shows only the slices, so longer ones go first.
    """
    lengths = sorted({min(round(seconds * rate), len(recent)) for seconds in SEARCH_SPANS_SECONDS})
    found = [period for n in reversed(lengths) if (period := find_period(recent[-n:], rate))]
    lowest = min((period.mismatch for period in found), default=0)
    return next((period for period in found if period.mismatch <= MISMATCH_RATIO * lowest), None)


def matching_cycles(history: RingBuffer, first: float, stop: float, length: float) -> int:
    """How many cycles in a row before `stop`, and after `first`, are like the last one."""
    available, size = min(int((stop - first) / length), MAX_CYCLES), round(length)
    last, limit = extract_cycle(history, stop - length, length, size), MAX_CYCLE_MISMATCH / 2
    for count in range(1, available):
        difference = mismatch(
            extract_cycle(history, stop - (count + 1) * length, length, size), last
        )
        if difference > limit:
            return count
        limit = min(limit, MISMATCH_RATIO * difference + 1e-6)
    return available
