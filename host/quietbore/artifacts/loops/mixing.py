"""A fixed set of components, from whichever loops are sound."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from quietbore.core.block import Samples

MAX_COMPONENTS = 32  # of a reference layer; more would add its electrodes' noise, and cost more
CALIBRATION_SECONDS = 1.0  # about a heartbeat; longer delays the live start
MEMORY_SECONDS = 30.0  # of the covariance: many heartbeats, in about one head position
RIDGE = 1e-4  # of the loops' power; keeps loops that are nearly alike from amplifying their noise


class Mixing:
    """`matrix`, of shape (loop, `size`), gives the loops' principal components, of about unit size.

    The components are fixed once `ready`, and zero until then. A broken loop's row is zero: its
    least-squares estimate from the sound loops stands in for it, so the components change little.
    """

    def __init__(self, rate: float, loops: int) -> None:
        self._rate = rate
        self.size = min(loops, MAX_COMPONENTS)
        self.ready = False
        self.matrix = self._components = np.zeros((loops, self.size))
        self._covariance = np.zeros((loops, loops))
        self._repair = np.eye(loops)
        self._sound = np.ones(loops, bool)
        self._count = 0

    def use(self, sound: NDArray[np.bool_]) -> None:
        """Go on with these loops."""
        self._sound = sound
        self._repair = np.diag(sound.astype(float))
        known = self._covariance[np.ix_(sound, sound)]
        if self.ready and known.any():
            known = known + RIDGE * known.diagonal().mean() * np.eye(len(known))
            cross = np.ix_(sound, ~sound)
            self._repair[cross] = np.linalg.solve(known, self._covariance[cross])
        elif not self.ready:  # the fault may be in what has been gathered
            self._covariance *= np.outer(sound, sound)
        self.matrix = self._repair @ self._components

    def learn(self, loops: Samples) -> None:
        """Take usable samples, of shape (time, loop), that are free of drift."""
        loops = loops @ self._repair
        if not loops.any():
            return
        self._count += len(loops)
        weight = len(loops) / min(self._count, MEMORY_SECONDS * self._rate)
        self._covariance += weight * (loops.T @ loops / len(loops) - self._covariance)
        if not self.ready and self._count >= CALIBRATION_SECONDS * self._rate:
            powers, vectors = np.linalg.eigh(self._covariance)
            self._components = vectors[:, ::-1][:, : self.size] / np.sqrt(powers.sum() / self.size)
            self.matrix, self.ready = self._repair @ self._components, True
