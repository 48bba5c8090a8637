"""Independent components, and the choice of those that follow the heart."""

from __future__ import annotations

import warnings

import numpy as np
from picard import picard

from quietbore.stages.pulse.maps import Components, Training, artifact_maps

LOCKED_SHARE = 0.15  # of a component's variance, beyond chance, for it to count as artifact


def independent_components(training: Training, count: int | None) -> Components:
    """FastICA's heartbeat-locked components: the columns zeroed in A' of F = A' inv(A).

    Seconds of signal cannot settle a component for every channel, so ICA unmixes only the
    principal components that hold the artifact. The others pass untouched.
    """
    samples = training.locked + training.varying
    rank = int(np.linalg.matrix_rank(samples.T @ samples, hermitian=True, rtol=1e-9))
    maps = artifact_maps(training, None).shape[1]
    most = min(maps if count is None else count, rank - 1)
    if most < 1:
        return Components(np.zeros((samples.shape[1], 0)), np.zeros((0, samples.shape[1])))
    size = min(max(maps, most, 2), rank)
    with warnings.catch_warnings():
        # Near-Gaussian components may never settle; they are judged by their locking all the same.
        warnings.filterwarnings("ignore", "Picard did not converge")
        whitening, rotation, _ = picard(
            samples.T, n_components=size, ortho=True, max_iter=200, tol=1e-6, random_state=0
        )
    unmixing = rotation @ whitening
    locked = np.var(training.locked @ unmixing.T, axis=0)
    share = locked / np.var(samples @ unmixing.T, axis=0) - 1 / training.cycles
    chosen = np.argsort(-share)[:most]
    if count is None:
        chosen = chosen[share[chosen] > LOCKED_SHARE]
    return Components(np.linalg.pinv(unmixing)[:, chosen], unmixing[chosen])
