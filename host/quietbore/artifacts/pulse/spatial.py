"""Spatial filters: when they are fitted, to which channels, and how one fades into the next."""

from __future__ import annotations

import abc
import math
from collections.abc import Sequence
from typing import Any, Generic, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from quietbore.artifacts.pulse.correction import Correction, UpdateContext
from quietbore.artifacts.pulse.cost import filter_cost
from quietbore.artifacts.pulse.cycles import MIN_CYCLES, OVERLAP_SECONDS, Cycle
from quietbore.core.background import BackgroundFit
from quietbore.core.block import Samples
from quietbore.core.diagnostics import Diagnostics
from quietbore.core.layout import Layout
from quietbore.dsp.head_model import head_model

Matrix = NDArray[np.float64]
Channels = NDArray[np.intp]  # indices among the EEG channels

FADE_SECONDS = 0.5  # shorter would show as a step; longer keeps a failed channel in use
FIT_SECONDS = 0.5  # of stream, at least, for a refit to run in; a slower one stalls the stream


class Fit(Protocol):
    """A filter for the channels that it was fitted to."""

    @property
    def components(self) -> int:
        """How many it acts on."""

    @property
    def removal(self) -> Matrix:
        """What it takes from a small signal `x` is, on average, `x @ removal`."""

    def estimate(self, start: int, samples: Samples) -> Samples:
        """As `Correction.estimate`, for those channels."""


FitT = TypeVar("FitT", bound=Fit)


class RefittedFilter(Correction, Generic[FitT]):
    """A spatial filter that is refitted as the stream goes on. A subclass supplies the fit.

    A routine refit runs on a thread, and is taken up at the first beat after `FIT_SECONDS`. With
    no filter that works (at first, or when one of its channels fails), the fit is made at once.

    Parameters
    ----------
    layout
        The rate and channels.
    preparation
        Seconds of usable cycles that a fit needs.
    training
        Seconds of usable cycles that a fit takes, if there are so many.
    refit
        Seconds between routine refits. It may be infinite.
    look_ahead
        The cycles taken are those nearest to this many seconds after the sample being corrected.
    """

    min_valid_share = (
        0.85  # of the cycles, for a channel to be used; more would drop it for one pop
    )
    follows_average = True  # which removes most of the artifact if there is no filter
    return_seconds = math.inf  # after a fit, before another for a channel that has come back
    failure_cycles = 3  # invalid in a row, for it to have failed; fewer would refit for a blink

    def __init__(
        self,
        layout: Layout,
        *,
        preparation: float,
        training: float,
        refit: float,
        look_ahead: float = 0,
    ) -> None:
        self.rate = layout.rate
        self._names = np.array([layout.names[column] for column in layout.eeg])
        self._head = head_model(layout)
        self._preparation, self._training, self._refit_seconds = preparation, training, refit
        self._look_ahead = round(look_ahead * layout.rate)
        self._fade = round(FADE_SECONDS * layout.rate)
        self._fits: list[tuple[FitT, Channels]] = []  # the newest, and the one that is fading out
        self._refit: BackgroundFit[tuple[FitT, Channels]] = BackgroundFit("spatial")
        self._started_at = self._adopted_at = 0  # samples, of the latest fit
        self._fit_count = 0  # of those adopted
        self._excluded = np.zeros(len(layout.eeg), bool)  # from any fit so far

    @abc.abstractmethod
    def _fit(self, cycles: Sequence[Cycle], channels: Channels) -> FitT:
        """Fit a filter to `channels` of `cycles`. It may be called on another thread."""

    @abc.abstractmethod
    def _decisions(self, fit: FitT, channels: Channels) -> dict[str, Any]:
        """What the sidecar keeps of the last fit, besides its components and gains."""

    def _prepare_fit(self) -> None:
        """Note whatever `_fit` needs of the present, since it may run later."""

    def _may_refit(self, cycles: Sequence[Cycle]) -> bool:
        """Whether to replace the filter, given the training cycles and as many again round them."""
        return True

    def update(self, context: UpdateContext) -> None:
        position = context.position
        if self._refit.due <= position:
            self._adopt(*self._refit.take(), position)
        nearest = self._nearest_first(context)
        seconds = np.cumsum([len(cycle.samples) / self.rate - OVERLAP_SECONDS for cycle in nearest])
        if len(nearest) < MIN_CYCLES or (seconds[-1] < self._preparation and not context.final):
            return
        cycles = nearest[: max(MIN_CYCLES, int(np.searchsorted(seconds, self._training)) + 1)]
        valid_share = np.array([cycle.valid for cycle in cycles]).mean(axis=0)
        channels = np.flatnonzero(self._working(cycles) & (valid_share >= self.min_valid_share))
        urgent = self._is_urgent(position, cycles)
        returned = bool(self._fits) and len(channels) > len(self._fits[0][1])
        wait = min(self._refit_seconds, self.return_seconds if returned else math.inf)
        due = not self._refit and position - self._started_at >= wait * self.rate
        if not len(channels) or not (urgent or due):
            return
        if self._fits and not self._may_refit(nearest[: 2 * len(cycles)]):
            return
        self._started_at = position
        self._prepare_fit()
        if urgent:
            self._refit.discard()
            self._adopt(self._fit(cycles, channels), channels, position)
        else:
            ready_at = position + FIT_SECONDS * self.rate
            self._refit.start(lambda: (self._fit(cycles, channels), channels), ready_at)

    def estimate(self, start: int, samples: Samples) -> Samples:
        elapsed = start - self._adopted_at
        if start >= self.valid_from:
            del self._fits[1:]
            if self._fits and len(self._fits[0][1]) == samples.shape[-1]:
                return self._fits[0][0].estimate(start, samples)
            elapsed = self._fade
        artifact = np.zeros((len(samples), samples.shape[-1]))
        share = np.minimum((elapsed + np.arange(len(samples))[:, None]) / self._fade, 1)
        for (fit, channels), weight in zip(self._fits, (share, 1 - share), strict=False):
            artifact[:, channels] += weight * fit.estimate(start, samples[..., channels])
        return artifact

    def diagnostics(self) -> Diagnostics:
        found = Diagnostics({"components_removed": 0})
        if not self._fits:
            self._explain_absence(found, f"it needs {self._preparation:g} s of usable heartbeats")
            return found
        fit, channels = self._fits[0]
        if fit.components:
            removal = np.zeros((len(self._names), len(self._names)))
            removal[np.ix_(channels, channels)] = fit.removal
            found.decisions["components_removed"] = fit.components
            found.decisions |= self._decisions(fit, channels)
            found.add(filter_cost(removal, self._names.tolist(), self._head))
        else:
            self._explain_absence(found, "it found no component that it can remove")
        if self._excluded.any():
            found.warnings.append(
                "Flat or unsteady at times, and so left with more pulse artifact: "
                f"{', '.join(self._names[self._excluded])}. Look at these channels before you use "
                "them, and check their electrodes."
            )
        return found

    def _explain_absence(self, found: Diagnostics, reason: str) -> None:
        if self.follows_average:
            found.notes.append(f"Pulse: no spatial filter; {reason}.")
        else:
            found.warnings.append(
                f"The spatial filter leaves the pulse artifact in: {reason}. "
                'Set pulse.method to "auto".'
            )

    def _nearest_first(self, context: UpdateContext) -> list[Cycle]:
        centre = context.position + self._look_ahead
        return sorted(context.cycles, key=lambda cycle: abs(cycle.beat - centre))

    def _uses_failed_channel(self, nearest: Sequence[Cycle]) -> bool:
        return not self._working(nearest)[self._fits[0][1]].all()

    def _is_urgent(self, position: int, nearest: Sequence[Cycle]) -> bool:
        if not self._fits:
            return True
        useless = self.valid_until < math.inf or self._uses_failed_channel(nearest)
        return useless and position - self._adopted_at >= self._fade

    def _adopt(self, fit: FitT, channels: Channels, position: int) -> None:
        """Fade `fit` in from `position`. The first has nothing to fade from."""
        self._fits = [(fit, channels), *self._fits[:1]]
        self._adopted_at = position
        self._fit_count += 1
        self._excluded |= ~np.isin(np.arange(len(self._names)), channels)
        self.valid_from = position + self._fade * (len(self._fits) > 1)
        self.valid_until = math.inf if fit.components else position

    def _working(self, nearest: Sequence[Cycle]) -> NDArray[np.bool_]:
        """Which channels are valid in any of the few nearest cycles."""
        return np.logical_or.reduce([cycle.valid for cycle in nearest[: self.failure_cycles]])
