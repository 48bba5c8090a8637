"""Sections of EEG centred on each beat's artifact, as Allen's method and basis sets cut them."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from quietbore.core.diagnostics import BadSpan

Indices = NDArray[np.intp]

DELAY_SECONDS = 0.21  # Allen's median, from the QRS complex to the artifact's peak


def gaps(centres: Indices, half: int, length: int) -> list[tuple[int, int]]:
    """The spans of `length` samples that no section reaches and that could hide a beat."""
    firsts = [0, *(centres + half + 1).tolist()]
    stops = [*(centres - half).tolist(), length]
    return [(first, stop) for first, stop in zip(firsts, stops, strict=True) if stop - first > half]


def bad_spans(spans: Iterable[tuple[int, int]], rate: float) -> list[BadSpan]:
    """Ordered spans of samples as `BAD_pulse`, joined where they touch."""
    joined: list[tuple[int, int]] = []
    for first, stop in spans:
        if joined and first <= joined[-1][1]:
            joined[-1] = joined[-1][0], max(stop, joined[-1][1])
        elif first < stop:
            joined.append((first, stop))
    return [BadSpan("pulse", first / rate, (stop - first) / rate) for first, stop in joined]
