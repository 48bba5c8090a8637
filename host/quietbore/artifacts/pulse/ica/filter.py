"""The correction that removes the heartbeat-locked independent components."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from quietbore.artifacts.pulse.correction import UpdateContext
from quietbore.artifacts.pulse.cycles import MIN_CYCLES, Cycle, has_artifact
from quietbore.artifacts.pulse.ica.components import artifact_components
from quietbore.artifacts.pulse.ica.matrix import FilterMatrix
from quietbore.artifacts.pulse.ica.training import TrainingData
from quietbore.artifacts.pulse.spatial import Channels, RefittedFilter
from quietbore.artifacts.pulse.wiener.sources import REFERENCE_POWER, source_covariance
from quietbore.core.diagnostics import Diagnostics
from quietbore.core.layout import Layout
from quietbore.dsp.head_model import MIN_ELECTRODES


class IcaFilter(RefittedFilter[FilterMatrix]):
    """Applies one matrix to every sample, so it needs beats only to be fitted.

    Parameters
    ----------
    layout
        The rate and channels.
    count
        How many components to remove, or None for those that follow the beat.
    preparation
        Seconds of cycles that a fit needs. It takes up to twice as many: live the latest, and
        offline mostly those about to be corrected.
    refit
        Seconds between fits, or 0 to refit only when a channel fails.
    saved
        A filter to use from the first sample, with a row for each EEG channel.
    """

    follows_average = False

    def __init__(
        self,
        layout: Layout,
        count: int | None,
        *,
        preparation: float,
        refit: float,
        live: bool,
        saved: FilterMatrix | None,
    ) -> None:
        super().__init__(
            layout,
            preparation=preparation,
            training=2 * preparation,
            refit=refit or math.inf,
            look_ahead=0 if live else preparation / 2,
        )
        self._count, self._live = count, live
        if saved is not None:
            self._adopt(*saved.without_unused_channels(), position=0)
            self._fit_count = 0  # it was not fitted here

    def update(self, context: UpdateContext) -> None:
        nearest = self._nearest_first(context)
        self.faulty_from = math.inf
        if self._fits and len(nearest) >= MIN_CYCLES and self._uses_failed_channel(nearest):
            # The matrix spreads one channel's fault to the others, until it is replaced.
            self.valid_until = context.position
            if self._live:  # offline, the failure is seen before it is reached
                self.faulty_from = self._fault_onset(nearest)
        super().update(context)

    def diagnostics(self) -> Diagnostics:
        found = Diagnostics({"fits": self._fit_count})
        found.add(super().diagnostics())
        return found

    def _fit(self, cycles: Sequence[Cycle], channels: Channels) -> FilterMatrix:
        training = TrainingData.of(cycles, channels, self.rate)
        names = tuple(self._names[channels].tolist())
        head, sources = self._head and self._head.pick(channels), None
        if head and head.placed.sum() >= MIN_ELECTRODES:
            sources = source_covariance(head) + REFERENCE_POWER
        return FilterMatrix(names, *artifact_components(training, self._count, sources))

    def _decisions(self, fit: FilterMatrix, channels: Channels) -> dict[str, Any]:
        patterns, filters = np.zeros((2, len(self._names), fit.components))
        patterns[channels], filters[channels] = fit.patterns, fit.filters
        return {"filter": FilterMatrix(tuple(self._names.tolist()), patterns, filters).as_saved()}

    def _may_refit(self, cycles: Sequence[Cycle]) -> bool:
        # False beats must not replace a good filter with one that removes nothing.
        return has_artifact(cycles)

    def _fault_onset(self, cycles: Sequence[Cycle]) -> int:
        """The start of the last cycle in which all the filter's channels were valid."""
        channels = self._fits[0][1]
        valid = [round(cycle.beat) for cycle in cycles if cycle.valid[channels].all()]
        return max([self.valid_from, *valid])
