"""Symmetric eigenproblems through NumPy.

SciPy's solvers hold the interpreter's lock while they run, so a fit that called one would stop the
stream beside it. NumPy's let go of it.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


def generalised_eigh(signal: Floats, noise: Floats) -> tuple[Floats, Floats]:
    """The ratios of two covariances, rising, and columns that give `noise` unit variance."""
    whitener = np.linalg.inv(np.linalg.cholesky(noise))
    ratios, axes = np.linalg.eigh(whitener @ signal @ whitener.T)
    return ratios, whitener.T @ axes


def principal_axes(samples: Floats, count: int) -> Floats:
    """Up to `count` columns, the strongest first, for `samples` of shape (time, channel)."""
    return np.linalg.eigh(samples.T @ samples)[1][:, ::-1][:, :count].copy()
