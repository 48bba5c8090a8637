"""The default method's spatial filter: a Wiener gain on each of the artifact's modes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numba
import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from quietbore.artifacts.pulse.correction import Moment
from quietbore.artifacts.pulse.cycles import Cycle
from quietbore.artifacts.pulse.modes import ECHO_STEPS, Modes, fit_modes, step_for
from quietbore.artifacts.pulse.spatial import RefittedFilter
from quietbore.core.block import Samples
from quietbore.core.layout import Layout

REFIT_SECONDS = 5
USUAL_CHANNELS = 128  # with more, fitting is costly, and so less frequent
PLAIN_CONTRAST = 4.0  # of the mean power in a cycle to the least
MAX_CAUTION = 25.0
PRICE = 0.5  # of the EEG's power: a mode with less artifact is all but left alone
MIN_ARTIFACT = 0.01
OVERDUE = 1.4  # an overdue beat is probably in systole, which is stronger than the mean
OUTLIER = 2.7  # times an ordinary swing's power, at which the EEG's share starts to grow
STEEPNESS = 8
MAX_GROWTH = 8.0  # times the swing's power; letting go further would only release artifact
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
        refit = REFIT_SECONDS * max(len(layout.eeg) / USUAL_CHANNELS, 1)
        super().__init__(layout, preparation=preparation, span=span, refit=refit)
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
        self._ages, self._maps = owner.ages, modes.maps
        self.maps = modes.maps[::-1]  # the strongest first
        self._readers = np.hstack([modes.readers, modes.echoes, modes.outliers])
        self._step = step_for(owner.rate)
        # The last row serves once a beat is overdue, and its mean may be going unsubtracted.
        power = np.vstack([modes.power, OVERDUE * modes.whole_power])
        self._artifact = np.maximum(power - 1, 0) / _caution(modes)
        self._decay = math.exp(-1 / (SETTLE_SECONDS * owner.rate))
        self._settled = np.append(self._artifact[0], 1)
        self._recent: Samples | None = None
        usual = _gain(self._artifact, 1.0)
        self.components = len(modes.maps)
        passed = np.einsum("cm,m,mc->c", modes.readers, usual.mean(axis=0), modes.maps)
        self.channel_gains = 1 - passed

    def estimate(self, start: int, waves: Samples) -> Samples:
        if self._recent is None:
            self._recent = np.repeat(waves[:1] @ self._readers, ECHO_STEPS * self._step, axis=0)
        read = np.concatenate([self._recent, waves @ self._readers])
        self._recent = read[len(waves) :]
        ages = self._ages(start, len(waves)) / self._step
        return weigh(read, ages, self._artifact, self._settled, self._decay) @ self._maps


@numba.njit(cache=True)
def weigh(
    read: Samples, ages: Samples, artifact: Samples, settled: Samples, decay: float
) -> Samples:
    """The artifact in each mode. `read` begins with earlier rows; `settled` is kept up to date."""
    count, delay = artifact.shape[1], len(read) - len(ages)
    courses = np.empty((len(ages), count))
    for time in range(len(ages)):
        now, earlier = read[time + delay], read[time]
        surprise: Any = 0.0
        for column in range(2 * count, read.shape[1]):
            surprise += (now[column] - earlier[column]) ** 2
        eeg = 1 + min((surprise / OUTLIER) ** STEEPNESS, MAX_GROWTH * surprise)
        eeg = settled[count] = eeg + decay * (settled[count] - eeg)
        due = artifact[int(min(max(ages[time], 0), len(artifact) - 1))]
        for mode in range(count):
            settled[mode] = due[mode] + decay * (settled[mode] - due[mode])
            courses[time, mode] = _gain(settled[mode], eeg) * (now[mode] + earlier[count + mode])
    return courses


@register_jitable
def _gain(artifact: Any, eeg: Any) -> Any:
    """The Wiener gain, when a price is also put on each microvolt of EEG that is lost."""
    return np.maximum(artifact - PRICE * eeg, MIN_ARTIFACT) / (artifact + eeg)


def _caution(modes: Modes) -> float:
    """What EEG lost costs, against artifact left.

    Where the artifact is brief, the filter keeps to its peak and spares the EEG of the rest of the
    cycle. Where it never dies down there is no such rest, and the two cost about the same.
    """
    power = modes.power @ np.sum(modes.maps**2, axis=1) + 1e-9
    contrast = power.mean() / power.min()
    return float(np.clip((contrast / PLAIN_CONTRAST) ** 4, 1, MAX_CAUTION))
