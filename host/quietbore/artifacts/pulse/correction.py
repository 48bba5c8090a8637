"""What a pulse method implements."""

from __future__ import annotations

import abc
from collections.abc import Sequence
from dataclasses import dataclass

from quietbore.artifacts.pulse.cycles import Cycle
from quietbore.core.block import Samples
from quietbore.core.diagnostics import CorrectionStatus, Diagnostics


@dataclass(frozen=True)
class Moment:
    """What is known when sample `position` is the next to be corrected.

    `beat` is the last R peak before it, if any. `cycles` are the usable ones within reach, oldest
    first; offline they include later ones. `complete` says that no more will come.
    """

    position: int
    beat: float | None
    cycles: Sequence[Cycle]
    complete: bool


class Correction(abc.ABC):
    """One estimate of the artifact. In a series, each sees what those before it have left."""

    #: The sample up to which it can correct without learning more.
    until: float = 0

    @abc.abstractmethod
    def learn(self, moment: Moment) -> None:
        """Called at each beat and withdrawal, once an artifact has been found."""

    @abc.abstractmethod
    def estimate(self, start: int, waves: Samples) -> Samples:
        """The artifact in the baseline-free samples from `start` on."""

    @abc.abstractmethod
    def diagnostics(self) -> Diagnostics:
        """What has been decided so far."""

    def live_status(self) -> CorrectionStatus:
        return CorrectionStatus()
