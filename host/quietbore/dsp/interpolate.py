"""A signal between its samples."""

from __future__ import annotations

import functools

import numpy as np
from scipy import sparse

from quietbore.core.block import Samples

SINC_REACH, KAISER_BETA = 24, 8.0
PHASES = 512  # rows of weights between two samples

_TAPS = np.arange(1 - SINC_REACH, SINC_REACH + 1)


def interpolate(cycle: Samples, places: Samples) -> Samples:
    """A band-limited signal that repeats after its last row, at fractional row numbers."""
    whole, fraction = np.divmod(np.round(places * PHASES, 3), PHASES)
    rows = whole.astype(int)[:, None] + _TAPS
    phases, table = fraction.astype(int), _sincs()
    weights = table[phases] + (fraction - phases)[:, None] * (table[phases + 1] - table[phases])
    firsts = np.arange(len(places) + 1) * 2 * SINC_REACH
    entries = weights.ravel(), rows.ravel() % len(cycle), firsts
    return sparse.csr_array(entries, shape=(len(places), len(cycle))) @ cycle


@functools.cache
def _sincs() -> Samples:
    offsets = _TAPS - np.linspace(0, 1, PHASES + 1)[:, None]
    weights = np.sinc(offsets) * np.i0(KAISER_BETA * np.sqrt(1 - (offsets / SINC_REACH) ** 2))
    return weights / weights.sum(axis=1, keepdims=True)
