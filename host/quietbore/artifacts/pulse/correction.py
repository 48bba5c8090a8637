"""What a pulse method implements, to be run by the `CorrectionScheduler`."""

from __future__ import annotations

import abc
import math
from collections.abc import Sequence
from dataclasses import dataclass

from quietbore.artifacts.pulse.cycles import Cycle
from quietbore.core.block import Samples
from quietbore.core.diagnostics import CorrectionStatus, Diagnostics


@dataclass(frozen=True)
class UpdateContext:
    """What is known when a correction is updated.

    Attributes
    ----------
    position
        The next sample to be corrected.
    beat
        The sample of the last R peak by `position`, if any. It may be fractional.
    cycles
        The usable heart cycles in the history, oldest first. Offline they include later ones.
    final
        The input has ended, so no more cycles will come.
    """

    position: int
    beat: float | None
    cycles: Sequence[Cycle]
    final: bool


class Correction(abc.ABC):
    """One estimate of the artifact. In a series, each sees what those before it have left.

    The attributes are sample indices, which `update` keeps current. The scheduler marks as
    `BAD_pulse` what they show the first correction of the series not to cover.

    Attributes
    ----------
    valid_from
        Where the latest estimate has faded in fully.
    valid_until
        How far it can correct without another update. If this is above 0 at the start, the
        correction is applied from the first sample, without waiting to see an artifact.
    lag
        Samples by which its estimates trail the input. Only the last of a series may have one.
    faulty_from
        Where the estimate went wrong, if the latest update found that it did.
    """

    valid_from: int = 0
    valid_until: float = 0
    lag: int = 0
    faulty_from: float = math.inf

    @abc.abstractmethod
    def update(self, context: UpdateContext) -> None:
        """Learn from the cycles. Called at each beat and withdrawal, once there is an artifact."""

    @abc.abstractmethod
    def estimate(self, start: int, samples: Samples) -> Samples:
        """The artifact in `samples`, which begin at sample `start` and have no baseline.

        Both are in microvolts, of shape (time, EEG channel). Calls follow on without a gap,
        and bring a second at most.
        """

    @abc.abstractmethod
    def diagnostics(self) -> Diagnostics:
        """What has been decided so far. The decisions go under the sidecar's "pulse" key."""

    def live_status(self) -> CorrectionStatus:
        return CorrectionStatus()
