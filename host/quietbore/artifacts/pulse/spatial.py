"""Spatial filters: when they are fitted, to which channels, and how one gives way to the next."""

from __future__ import annotations

import abc
import math
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from quietbore.artifacts.pulse.correction import Correction, Moment
from quietbore.artifacts.pulse.cycles import FEWEST, OVERLAP_SECONDS, Cycle
from quietbore.core.block import Samples
from quietbore.core.diagnostics import Diagnostics
from quietbore.core.layout import Layout

FADE_SECONDS = 0.5
FIT_SECONDS = 0.5  # of stream that passes, at least, before a refit is needed


class Fit(Protocol):
    """A filter for the channels that it was fitted to."""

    components: int
    channel_gains: Samples
    maps: Samples  # a row for each component

    def estimate(self, start: int, waves: Samples) -> Samples: ...


class RefittedFilter(Correction):
    """Subtracts what a fit finds, once there are `preparation` seconds of cycles.

    It is fitted to the nearest `span` seconds, and again every `refit` seconds or when one of its
    channels fails. A routine refit runs on a worker thread, and is waited for at a later beat.
    """

    def __init__(self, layout: Layout, *, preparation: float, span: float, refit: float) -> None:
        self.rate = layout.rate
        self._names = np.array([layout.names[column] for column in layout.eeg])
        self._preparation, self._span, self._refit = preparation, span, refit
        self._fade = round(FADE_SECONDS * layout.rate)
        self._fits: list[tuple[Fit, NDArray[np.intp]]] = []  # the newest, and the one it replaces
        self._fitted_at = self._begun_at = 0
        self._worker = ThreadPoolExecutor(1, "spatial")
        self._coming: tuple[Future[Fit], NDArray[np.intp]] | None = None
        self._left_out = np.zeros(len(layout.eeg), bool)

    @abc.abstractmethod
    def _fit(self, cycles: Sequence[Cycle], channels: NDArray[np.intp]) -> Fit: ...

    def learn(self, moment: Moment) -> None:
        if self._coming and moment.position >= self._begun_at + FIT_SECONDS * self.rate:
            self._adopt(self._coming[0].result(), self._coming[1], moment.position)
        cycles = sorted(moment.cycles, key=lambda cycle: abs(cycle.beat - moment.position))
        seconds = np.cumsum([len(cycle.waves) / self.rate - OVERLAP_SECONDS for cycle in cycles])
        if len(cycles) < FEWEST or (seconds[-1] < self._preparation and not moment.complete):
            return
        cycles = cycles[: max(FEWEST, int(np.searchsorted(seconds, self._span)) + 1)]
        sound = np.array([cycle.sound for cycle in cycles])
        working = np.logical_or.reduce(sound[:3])
        channels = np.flatnonzero(working & (sound.mean(axis=0) >= 0.85))
        if not len(channels):
            return
        if self._is_urgent(moment.position, working):
            self._begun_at = moment.position
            self._adopt(self._fit(cycles, channels), channels, moment.position)
        elif not self._coming and moment.position - self._begun_at >= self._refit * self.rate:
            self._begun_at = moment.position
            self._coming = self._worker.submit(self._fit, cycles, channels), channels

    def estimate(self, start: int, waves: Samples) -> Samples:
        age = start - self._fitted_at
        if age >= self._fade or self._fitted_at == 0:
            del self._fits[1:]
            if self._fits and len(self._fits[0][1]) == waves.shape[1]:
                return self._fits[0][0].estimate(start, waves)
            age = self._fade
        artifact = np.zeros(waves.shape)
        share = np.minimum((age + np.arange(len(waves))[:, None]) / self._fade, 1)
        for (fit, channels), weight in zip(self._fits, (share, 1 - share), strict=False):
            artifact[:, channels] += weight * fit.estimate(start, waves[:, channels])
        return artifact

    def diagnostics(self) -> Diagnostics:
        found = Diagnostics({"components_removed": 0})
        if not self._fits:
            found.notes.append(
                f"Pulse: no spatial filter; it needs {self._preparation:g} s of usable heartbeats."
            )
            return found
        fit, channels = self._fits[0]
        if fit.components:
            gains = np.ones(len(self._names))
            gains[channels] = fit.channel_gains
            found.decisions["components_removed"] = fit.components
            found.decisions["channel_gain"] = dict(
                zip(self._names.tolist(), gains.round(3).tolist(), strict=True)
            )
            found.decisions["component_maps"] = dict(
                zip(self._names[channels].tolist(), fit.maps.T.round(2).tolist(), strict=True)
            )
            found.notes.append(
                f"Pulse: the spatial filter acts on {fit.components} of {len(channels)} "
                f"components; it attenuates {self._names[gains.argmin()]} most, "
                f"to {gains.min():.0%}."
            )
        else:
            found.notes.append("Pulse: the spatial filter has no component that it can remove.")
        if self._left_out.any():
            found.warnings.append(
                "Pulse: flat, railed or unsteady, and so kept out of the spatial filter: "
                f"{', '.join(self._names[self._left_out])}."
            )
        return found

    def _is_urgent(self, position: int, working: NDArray[np.bool_]) -> bool:
        if not self._fits:
            return True
        fit, channels = self._fits[0]
        broken = not working[channels].all() or not fit.components
        return broken and position - self._fitted_at >= self._fade

    def _adopt(self, fit: Fit, channels: NDArray[np.intp], position: int) -> None:
        self._fits, self._coming = [(fit, channels), *self._fits[:1]], None
        self._fitted_at = position
        self._left_out |= ~np.isin(np.arange(len(self._names)), channels)
        self.until = math.inf if fit.components else position
