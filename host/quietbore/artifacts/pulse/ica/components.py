"""Independent components, and the choice of those that follow the heart."""

from __future__ import annotations

import numpy as np

from quietbore.artifacts.pulse.ica.training import TrainingData
from quietbore.artifacts.pulse.spatial import Matrix
from quietbore.core.block import Samples
from quietbore.util.lazy import linalg

# Of a component's variance, beyond chance, for it to count as artifact. Less would remove more EEG.
MIN_LOCKED_SHARE = 0.15
MAX_ITERATIONS, TOLERANCE = 200, 1e-6  # these bound a fit's time; the artifact converges first


def artifact_components(
    training: TrainingData, count: int | None, sources: Matrix | None
) -> tuple[Matrix, Matrix]:
    """The patterns and filters, each (channel, component), of the heartbeat-locked components.

    There are `count` of them, or with None as many as pass `MIN_LOCKED_SHARE`. `sources` is the
    head model's covariance between the channels, if there is one.

    Seconds of signal cannot settle a component for every channel, so ICA unmixes only the
    dimensions that hold the artifact. The EEG is strong in those too, and a plain projection would
    take all of it. They are read instead by minimum-variance filters, which pass each map whole and
    cancel as much EEG as the other dimensions predict.
    """
    samples = training.locked + training.varying
    samples -= samples.mean(axis=0)
    rank = int(np.linalg.matrix_rank(samples.T @ samples, hermitian=True, rtol=1e-9))
    artifact_rank = training.artifact_rank()
    max_count = min(artifact_rank if count is None else count, rank - 1)
    if max_count < 1:
        return np.zeros((samples.shape[1], 0)), np.zeros((samples.shape[1], 0))
    maps = training.artifact_maps(min(max(artifact_rank, max_count), rank - 1))
    weights = np.linalg.solve(training.eeg_covariance(maps, sources), maps)
    filters = weights @ np.linalg.inv(maps.T @ weights)
    unmixing = fast_ica(samples @ filters, maps.shape[1])
    patterns, filters = maps @ linalg.pinv(unmixing), filters @ unmixing.T
    locked = np.var(training.locked @ filters, axis=0)
    share = locked / np.var(samples @ filters, axis=0) - 1 / training.cycles
    chosen = np.argsort(-share)[:max_count]
    if count is None:
        chosen = chosen[share[chosen] > MIN_LOCKED_SHARE]
    return patterns[:, chosen], filters[:, chosen]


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
        derivatives = np.mean(1 - scores**2, axis=1, keepdims=True)
        step = scores @ white.T / len(samples) - derivatives * rotation
        previous, rotation = rotation, linalg.polar(step)[0]
        if np.abs(np.sum(previous * rotation, axis=1)).min() > 1 - TOLERANCE:
            break
    return rotation @ whitening
