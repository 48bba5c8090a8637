"""Local maxima, chosen by height, spacing and prominence."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from quietbore.core.block import Samples
from quietbore.util.jit import kernel

Indices = NDArray[np.intp]


def find_peaks(
    values: Samples,
    height: float | Samples | None = None,
    *,
    distance: float | None = None,
    prominence: float | None = None,
    wlen: int | None = None,
) -> tuple[Indices, None]:
    """The peaks that reach each given minimum. A flat top counts once, at its middle.

    Prominence is judged within `wlen` samples. SciPy's second result, the properties, is left out.
    """
    values = np.array(values, float)
    steps = np.flatnonzero(values[1:] != values[:-1])
    rises, falls = values[steps + 1] > values[steps], values[steps + 1] < values[steps]
    tops = np.flatnonzero(rises[:-1] & falls[1:])
    peaks = (steps[tops] + 1 + steps[tops + 1]) // 2
    if height is not None:
        peaks = peaks[(values >= height)[peaks]]
    if distance is not None:
        kept = np.ones(len(peaks), bool)
        _keep_apart(peaks, np.argsort(values[peaks]), math.ceil(distance), kept)
        peaks = peaks[kept]
    if prominence is not None:
        bases = values[peaks]
        _find_bases(values, peaks, wlen // 2 if wlen else len(values), bases)
        peaks = peaks[values[peaks] - bases >= prominence]
    return peaks, None


@kernel(nogil=True)
def _keep_apart(peaks: Indices, rising: Indices, distance: int, kept: NDArray[np.bool_]) -> None:
    for rank in range(len(peaks) - 1, -1, -1):
        peak = rising[rank]
        if kept[peak]:
            for step in range(-1, 2, 2):
                other = peak + step
                while 0 <= other < len(peaks) and step * (peaks[other] - peaks[peak]) < distance:
                    kept[other] = False
                    other += step


@kernel(nogil=True)
def _find_bases(values: Samples, peaks: Indices, reach: int, bases: Samples) -> None:
    """The higher of the two lowest points between each peak and higher ground."""
    for number in range(len(peaks)):
        peak = peaks[number]
        for step in range(-1, 2, 2):
            at, lowest = peak, values[peak]
            while 0 <= at < len(values) and step * (at - peak) <= reach:
                if not values[at] <= values[peak]:
                    break
                if values[at] < lowest:
                    lowest = values[at]
                at += step
            if step < 0 or lowest > bases[number]:
                bases[number] = lowest
