"""Independent components, and the choice of those that follow the heart."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from quietbore.artifacts.pulse.maps import Components, Training, artifact_maps
from quietbore.core.block import Samples

LOCKED_SHARE = 0.15  # of a component's variance, beyond chance, for it to count as artifact
MAX_ITERATIONS, TOLERANCE = 200, 1e-6


def independent_components(training: Training, count: int | None) -> Components:
    """FastICA's heartbeat-locked components: the columns zeroed in A' of F = A' inv(A).

    Seconds of signal cannot settle a component for every channel, so ICA unmixes only the
    principal components that hold the artifact. The others pass untouched.
    """
    samples = training.locked + training.varying
    samples -= samples.mean(axis=0)
    rank = int(np.linalg.matrix_rank(samples.T @ samples, hermitian=True, rtol=1e-9))
    maps = artifact_maps(training, None).shape[1]
    most = min(maps if count is None else count, rank - 1)
    if most < 1:
        return Components(np.zeros((samples.shape[1], 0)), np.zeros((0, samples.shape[1])))
    unmixing = fast_ica(samples, min(max(maps, most, 2), rank))
    locked = np.var(training.locked @ unmixing.T, axis=0)
    share = locked / np.var(samples @ unmixing.T, axis=0) - 1 / training.cycles
    chosen = np.argsort(-share)[:most]
    if count is None:
        chosen = chosen[share[chosen] > LOCKED_SHARE]
    return Components(linalg.pinv(unmixing)[:, chosen], unmixing[chosen])


def fast_ica(samples: Samples, size: int) -> Samples:
    """Rows that unmix the first `size` principal components: symmetric FastICA, with tanh.

    Near-Gaussian components may never settle, which does no harm here. Libraries warn of it, and
    a warning cannot be silenced safely on a worker thread.
    """
    variances, axes = np.linalg.eigh(samples.T @ samples / len(samples))
    whitening = (axes[:, -size:] / np.sqrt(variances[-size:])).T
    white = whitening @ samples.T
    rotation = np.eye(size)
    for _ in range(MAX_ITERATIONS):
        scores = np.tanh(rotation @ white)
        slopes = np.mean(1 - scores**2, axis=1, keepdims=True)
        step = scores @ white.T / len(samples) - slopes * rotation
        previous, rotation = rotation, linalg.polar(step)[0]
        if np.abs(np.sum(previous * rotation, axis=1)).min() > 1 - TOLERANCE:
            break
    return rotation @ whitening
