"""Removal of the pulse artifact."""

from __future__ import annotations

from functools import partial

from quietbore.stages.block import Layout, Stage
from quietbore.stages.pulse.allen import AllenSubtraction
from quietbore.stages.pulse.average import AverageSubtraction
from quietbore.stages.pulse.canceller import PulseCanceller
from quietbore.stages.pulse.correction import Correction
from quietbore.stages.pulse.head_motion import HeadMotion
from quietbore.stages.pulse.maglink import maglink_stages
from quietbore.stages.pulse.maps import soft_components
from quietbore.stages.pulse.settings import PulseSettings
from quietbore.stages.pulse.spatial import SpatialFilter

SLOWEST_BEAT_SECONDS = 1.5
MAP_SECONDS = 30  # long enough to average the EEG out of the maps, short enough to follow them
REFIT_SECONDS = 4


def pulse_stages(layout: Layout, settings: PulseSettings, *, live: bool) -> list[Stage]:
    """The stages that remove the pulse artifact, given blocks that carry beat events."""
    if settings.method == "none" or not layout.eeg:
        return []
    if settings.method == "maglink":
        return maglink_stages(layout, settings.maglink, live=live)
    return [HeadMotion(layout, settings.field_tesla), *_removal(layout, settings, live=live)]


def _removal(layout: Layout, settings: PulseSettings, *, live: bool) -> list[Stage]:
    if settings.method == "allen":
        return [AllenSubtraction(layout, settings.field_tesla, live=live)]
    if settings.method == "obs":
        from quietbore.stages.pulse.basis_sets import BasisSets  # it brings MNE with it

        return [BasisSets(layout, live=live)]
    # Room for the cycles that the corrections want, and for some that turn out unusable.
    preparation = 1.5 * settings.preparation + 5
    memory = max(SLOWEST_BEAT_SECONDS * settings.beats, MAP_SECONDS, preparation)
    hold = 0 if live else max(memory / 2, preparation)
    corrections = _corrections(layout, settings)
    return [PulseCanceller(layout, corrections, memory=max(memory, 2 * hold), hold=hold)]


def _corrections(layout: Layout, settings: PulseSettings) -> list[Correction]:
    count = settings.components if isinstance(settings.components, int) else None
    preparation = settings.preparation
    if settings.method == "ica":
        # Slow to import, so not at the top; and not at the fit, where it would stall a stream.
        from quietbore.stages.pulse.ica import independent_components

        fit = partial(independent_components, count=count)
        return [SpatialFilter(layout, fit, preparation=preparation, span=preparation)]
    average = AverageSubtraction(layout, settings.beats)
    if settings.method == "average":
        return [average]
    soft_filter = SpatialFilter(
        layout,
        partial(soft_components, count=count),
        preparation=preparation,
        span=max(preparation, MAP_SECONDS),
        refit=REFIT_SECONDS,
        banded=True,
    )
    return [average, soft_filter]
