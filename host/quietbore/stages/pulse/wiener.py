"""The default method's spatial filter: a Wiener gain on each of the artifact's modes."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from quietbore.stages.block import Layout, Samples
from quietbore.stages.pulse.correction import Moment
from quietbore.stages.pulse.cycles import Cycle
from quietbore.stages.pulse.modes import SWING_STEPS, Modes, fit_modes, step_for
from quietbore.stages.pulse.spatial import RefittedFilter

REFIT_SECONDS = 5
PLAIN_CONTRAST = 4.0  # of the mean power in a cycle to the least
LEAST_CAUTION = 1.2
MOST_CAUTION = 25.0
LEAST_ARTIFACT = 0.01
OVERDUE = 1.4  # an overdue beat is probably in systole, which is stronger than the mean
OUTLIER = 2.2  # times an ordinary swing's power, at which the EEG's share starts to grow
STEEPNESS = 5
SETTLE_SECONDS = 0.005


class WienerFilter(RefittedFilter):
    """Removes what average subtraction leaves in the artifact's modes.

    A mode is removed as far as its artifact outweighs its EEG. The first follows the phase of the
    heart cycle. The second is taken to grow whenever the scalp swings in an unusual way, so the
    filter lets go during a spike, and does not spread an electrode's pop.
    """

    def __init__(
        self, layout: Layout, count: int | None, *, preparation: float, span: float
    ) -> None:
        super().__init__(layout, preparation=preparation, span=span, refit=REFIT_SECONDS)
        self._count = count
        self._beat: float | None = None

    def learn(self, moment: Moment) -> None:
        self._beat = moment.beat
        super().learn(moment)

    def _fit(self, cycles: Sequence[Cycle], channels: NDArray[np.intp]) -> _Gains:
        return _Gains(self, fit_modes(cycles, channels, self.rate, self._count))

    def ages(self, start: int, count: int) -> Samples:
        """Samples since the last known beat."""
        beat = -math.inf if self._beat is None else self._beat
        return np.arange(start, start + count, dtype=np.float64) - beat


class _Gains:
    """One fit of the modes, running."""

    def __init__(self, owner: WienerFilter, modes: Modes) -> None:
        self._ages, self._modes = owner.ages, modes
        self._step = step_for(owner.rate)
        # The last row serves once a beat is overdue, and its mean may be going unsubtracted.
        power = np.vstack([modes.power, OVERDUE * modes.whole_power])
        self._artifact = np.maximum(power - 1, LEAST_ARTIFACT) / _caution(modes)
        self._decay = math.exp(-1 / (SETTLE_SECONDS * owner.rate))
        self._settling = self._decay * np.append(self._artifact[0], 1)[None]
        self._recent: Samples | None = None
        self.components = len(modes.maps)
        usual = np.mean(self._artifact / (self._artifact + 1), axis=0)
        self.channel_gains = 1 - np.einsum("cm,m,mc->c", modes.readers, usual, modes.maps)

    def estimate(self, start: int, waves: Samples) -> Samples:
        steps = np.clip(self._ages(start, len(waves)) / self._step, 0, len(self._artifact) - 1)
        eeg = 1 + np.minimum(self._surprise(waves) / OUTLIER, 10) ** STEEPNESS
        powers = np.column_stack([self._artifact[steps.astype(int)], eeg])
        powers, self._settling = signal.lfilter(
            [1 - self._decay], [1, -self._decay], powers, axis=0, zi=self._settling
        )
        gains = powers[:, :-1] / (powers[:, :-1] + powers[:, -1:])
        return (gains * (waves @ self._modes.readers)) @ self._modes.maps

    def _surprise(self, waves: Samples) -> Samples:
        """The power of each sample's swing, against that of an ordinary one."""
        watched = waves @ self._modes.outliers
        if self._recent is None:
            self._recent = np.repeat(watched[:1], SWING_STEPS * self._step, axis=0)
        joined = np.vstack([self._recent, watched])
        self._recent = joined[len(waves) :]
        return np.sum((watched - joined[: len(waves)]) ** 2, axis=1)


def _caution(modes: Modes) -> float:
    """What EEG lost costs, against artifact left.

    Where the artifact is brief, the filter keeps to its peak and spares the EEG of the rest of the
    cycle. Where it never dies down there is no such rest, and the two cost about the same.
    """
    power = modes.power @ np.sum(modes.maps**2, axis=1) + 1e-9
    contrast = power.mean() / power.min()
    return float(np.clip((contrast / PLAIN_CONTRAST) ** 4, LEAST_CAUTION, MOST_CAUTION))
