"""One N x N matrix, learnt from heart cycles and applied to every sample."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from quietbore.stages.block import Findings, Layout, Samples
from quietbore.stages.pulse.correction import Correction, Moment
from quietbore.stages.pulse.cycles import FEWEST, OVERLAP_SECONDS, Cycle, mean_cycle
from quietbore.stages.pulse.maps import Components, Training

FADE_SECONDS = 0.5
BAND_Q = 0.65  # narrower spares more of a spike and leaves more artifact


class SpatialFilter(Correction):
    """Subtracts the components that `fit` finds, once there are `preparation` seconds of cycles.

    It is fitted to the nearest `span` seconds, and again every `refit` seconds or when one of its
    channels fails. If `banded`, it acts only around the artifact's main frequency.
    """

    def __init__(
        self,
        layout: Layout,
        fit: Callable[[Training], Components],
        *,
        preparation: float,
        span: float,
        refit: float = math.inf,
        banded: bool = False,
    ) -> None:
        self._rate = layout.rate
        self._names = np.array([layout.names[column] for column in layout.eeg])
        self._fit = fit
        self._preparation, self._span, self._refit = preparation, span, refit
        self._banded = banded
        self._band: Band | None = None
        self._fade = round(FADE_SECONDS * layout.rate)
        self._removal = self._previous = np.zeros((len(layout.eeg), len(layout.eeg)))
        self._fitted_at: int | None = None
        self._channels = np.zeros(0, np.intp)
        self._left_out = np.zeros(len(layout.eeg), bool)
        self._components = 0

    def learn(self, moment: Moment) -> None:
        cycles = sorted(moment.cycles, key=lambda cycle: abs(cycle.beat - moment.position))
        seconds = np.cumsum([len(cycle.waves) / self._rate - OVERLAP_SECONDS for cycle in cycles])
        if len(cycles) < FEWEST or (seconds[-1] < self._preparation and not moment.complete):
            return
        cycles = cycles[: max(FEWEST, int(np.searchsorted(seconds, self._span)) + 1)]
        sound = np.array([cycle.sound for cycle in cycles])
        working = np.logical_or.reduce(sound[:3])
        channels = np.flatnonzero(working & (sound.mean(axis=0) >= 0.85))
        if len(channels) and self._is_due(moment.position, working):
            self._adopt(cycles, channels, moment.position)

    def estimate(self, start: int, waves: Samples) -> Samples:
        if self._fitted_at is None:
            return np.zeros_like(waves)
        if self._band is not None:
            waves = self._band.filter(waves)
        artifact = waves @ self._removal.T
        age = start - self._fitted_at
        if age < self._fade and self._fitted_at > 0:
            old_share = np.maximum(1 - (age + np.arange(len(waves))) / self._fade, 0)
            artifact += old_share[:, None] * (waves @ self._previous.T - artifact)
        return artifact

    def findings(self) -> Findings:
        found = Findings({"components_removed": self._components})
        if self._fitted_at is None:
            found.notes.append(
                f"Pulse: no spatial filter; it needs {self._preparation:g} s of usable heartbeats."
            )
        elif not self._components:
            found.notes.append("Pulse: the spatial filter has no component that it can remove.")
        else:
            gains = 1 - np.diag(self._removal)
            found.decisions["channel_gain"] = dict(
                zip(self._names.tolist(), gains.round(3).tolist(), strict=True)
            )
            found.decisions["band_centre_hz"] = self._band and round(self._band.centre, 1)
            found.notes.append(
                f"Pulse: the spatial filter acts on {self._components} of {len(self._channels)} "
                f"components; it attenuates {self._names[gains.argmin()]} most, "
                f"to {gains.min():.0%}."
            )
        if self._left_out.any():
            found.warnings.append(
                "Pulse: flat, railed or unsteady, and so kept out of the spatial filter: "
                f"{', '.join(self._names[self._left_out])}."
            )
        return found

    def _is_due(self, position: int, working: NDArray[np.bool_]) -> bool:
        if self._fitted_at is None:
            return True
        age = position - self._fitted_at
        broken = not working[self._channels].all() or not self._components
        return age >= (self._fade if broken else self._refit * self._rate)

    def _adopt(self, cycles: Sequence[Cycle], channels: NDArray[np.intp], position: int) -> None:
        components = self._fit(Training.of(cycles, channels, self._rate))
        self._previous, self._removal = self._removal, np.zeros_like(self._removal)
        self._removal[np.ix_(channels, channels)] = components.maps @ components.readers
        self._fitted_at, self._channels = position, channels
        self._left_out |= ~np.isin(np.arange(len(self._names)), channels)
        self._components = components.maps.shape[1]
        self.until = math.inf if self._components else position
        if self._banded and self._band is None:
            self._band = Band(mean_cycle(cycles), self._rate)


class Band:
    """A broad causal band-pass, with unit gain and no phase shift at the centre of `template`."""

    def __init__(self, template: Samples, rate: float) -> None:
        hertz, power = signal.periodogram(template, rate, nfft=4 * len(template), axis=0)
        inside = (hertz > 1) & (hertz < 20)
        weights = power[inside].sum(axis=1)
        self.centre = float(np.exp(np.average(np.log(hertz[inside]), weights=weights)))
        self._coefficients = signal.iirpeak(self.centre, BAND_Q, rate)
        self._state = np.zeros((2, template.shape[1]))

    def filter(self, waves: Samples) -> Samples:
        passed, self._state = signal.lfilter(*self._coefficients, waves, axis=0, zi=self._state)
        return passed
