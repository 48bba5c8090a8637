"""The default method's spatial filter: a Wiener gain on each of the artifact's modes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numba
import numpy as np
from numba.extending import register_jitable

from quietbore.artifacts.pulse.correction import UpdateContext
from quietbore.artifacts.pulse.cycles import Cycle
from quietbore.artifacts.pulse.spatial import Channels, RefittedFilter
from quietbore.artifacts.pulse.wiener.modes import LAG_STEPS, Modes, fit_modes, step_for
from quietbore.core.block import Samples
from quietbore.core.layout import Layout

REFIT_SECONDS = 5  # sooner follows the head more closely, and costs more time
MAX_REFIT_CHANNELS = 128  # with more, fitting is costly, and so less frequent
NEUTRAL_CONTRAST = 4.0  # of a cycle's mean power to its least; above it, the EEG is favoured
MAX_DISTORTION_WEIGHT = 25.0  # more would spare more EEG, and leave more of a brief artifact
GAIN_OFFSET = 0.5  # of the EEG's power: a mode with less artifact is all but left alone
MIN_ARTIFACT = 0.01  # of the EEG's power; a floor that keeps the gain above zero
OVERDUE_FACTOR = 1.4  # an overdue beat is probably in systole, which is stronger than the mean
OUTLIER_DISTANCE = 2.7  # squared; less spares smaller spikes, and releases artifact more often
OUTLIER_EXPONENT = 8  # how sharply the EEG's assumed power grows past that distance
MAX_GROWTH = 8.0  # times the squared distance; more would only release artifact
SMOOTHING_SECONDS = 0.005  # of the gains: shorter would click, longer would clip a spike's rise


class WienerFilter(RefittedFilter["_Gains"]):
    """Removes what average subtraction leaves in the artifact's modes.

    A mode is removed as far as its artifact outweighs its EEG. The first follows the phase of the
    heart cycle. The second is taken to grow whenever the scalp map changes in an unusual way, so
    the filter spares a spike, and does not spread an electrode's pop.
    """

    def __init__(
        self, layout: Layout, count: int | None, *, preparation: float, training: float
    ) -> None:
        refit = REFIT_SECONDS * max(len(layout.eeg) / MAX_REFIT_CHANNELS, 1)
        super().__init__(layout, preparation=preparation, training=training, refit=refit)
        self._count = count
        self._beat: float | None = None

    def update(self, context: UpdateContext) -> None:
        self._beat = context.beat
        super().update(context)

    def _fit(self, cycles: Sequence[Cycle], channels: Channels) -> _Gains:
        return _Gains(self, fit_modes(cycles, channels, self.rate, self._count))

    def _decisions(self, fit: _Gains, channels: Channels) -> dict[str, Any]:
        maps = fit.maps[::-1].T.round(2).tolist()  # the strongest first
        return {"component_maps": dict(zip(self._names[channels].tolist(), maps, strict=True))}

    def since_beat(self, start: int, count: int) -> Samples:
        """Samples since the last known beat."""
        beat = -math.inf if self._beat is None else self._beat
        return np.arange(start, start + count, dtype=np.float64) - beat


class _Gains:
    """One fit of the modes, with the state that applies it to a stream."""

    def __init__(self, owner: WienerFilter, modes: Modes) -> None:
        self._since_beat, self.maps = owner.since_beat, modes.maps
        self._filters = np.hstack([modes.filters, modes.lagged_filters, modes.outlier_filters])
        self._step = step_for(owner.rate)
        # The last row serves once a beat is overdue, and its mean may be going unsubtracted.
        power = np.vstack([modes.power, OVERDUE_FACTOR * modes.total_power])
        self._artifact = np.maximum(power - 1, 0) / _distortion_weight(modes)
        self._decay = math.exp(-1 / (SMOOTHING_SECONDS * owner.rate))
        self._smoothed = np.append(self._artifact[0], 1)
        self._recent: Samples | None = None
        gains = _gain(self._artifact, 1.0)
        self.components = len(modes.maps)
        passed = np.einsum("cm,m,mc->c", modes.filters, gains.mean(axis=0), modes.maps)
        self.channel_gains = 1 - passed

    def estimate(self, start: int, samples: Samples) -> Samples:
        if self._recent is None:
            self._recent = np.repeat(samples[:1] @ self._filters, LAG_STEPS * self._step, axis=0)
        outputs = np.concatenate([self._recent, samples @ self._filters])
        self._recent = outputs[len(samples) :]
        since_beat = self._since_beat(start, len(samples)) / self._step
        return (
            apply_gains(outputs, since_beat, self._artifact, self._smoothed, self._decay)
            @ self.maps
        )


@numba.njit(cache=True)
def apply_gains(
    outputs: Samples, since_beat: Samples, artifact: Samples, smoothed: Samples, decay: float
) -> Samples:
    """Apply a time-varying Wiener gain to each mode, and return its artifact (time, mode).

    `outputs` comes from the filters, lagged filters and outlier filters, and starts one lag early.
    `since_beat` is the time since the R peak, in steps. `artifact` (step, mode) is the artifact's
    power against the EEG's. `smoothed` is the smoothed power of each mode's artifact and then of
    the EEG, and is updated in place.
    """
    count, delay = artifact.shape[1], len(outputs) - len(since_beat)
    courses = np.empty((len(since_beat), count))
    for time in range(len(since_beat)):
        now, earlier = outputs[time + delay], outputs[time]
        distance: Any = 0.0
        for column in range(2 * count, outputs.shape[1]):
            distance += (now[column] - earlier[column]) ** 2
        eeg = 1 + min((distance / OUTLIER_DISTANCE) ** OUTLIER_EXPONENT, MAX_GROWTH * distance)
        eeg = smoothed[count] = eeg + decay * (smoothed[count] - eeg)
        expected = artifact[int(min(max(since_beat[time], 0), len(artifact) - 1))]
        for mode in range(count):
            smoothed[mode] = expected[mode] + decay * (smoothed[mode] - expected[mode])
            courses[time, mode] = _gain(smoothed[mode], eeg) * (now[mode] + earlier[count + mode])
    return courses


@register_jitable
def _gain(artifact: Any, eeg: Any) -> Any:
    """The Wiener gain, lowered so as to spare a mode that is mostly EEG."""
    return np.maximum(artifact - GAIN_OFFSET * eeg, MIN_ARTIFACT) / (artifact + eeg)


def _distortion_weight(modes: Modes) -> float:
    """The cost of EEG that is lost, against that of artifact that is left.

    Where the artifact is brief, the filter keeps to its peak and spares the EEG of the rest of the
    cycle. Where it never dies down there is no such rest, and the two cost about the same.
    """
    power = modes.power @ np.sum(modes.maps**2, axis=1) + 1e-9
    contrast = power.mean() / power.min()
    return float(np.clip((contrast / NEUTRAL_CONTRAST) ** 4, 1, MAX_DISTORTION_WEIGHT))
