"""Removal of the pulse artifact."""

from __future__ import annotations

from quietbore.artifacts.pulse.allen import AllenSubtraction
from quietbore.artifacts.pulse.average import AverageSubtraction
from quietbore.artifacts.pulse.canceller import PulseCanceller
from quietbore.artifacts.pulse.correction import Correction
from quietbore.artifacts.pulse.head_motion import HeadMotion
from quietbore.artifacts.pulse.ica.matrix import FilterMatrix
from quietbore.artifacts.pulse.ica.stage import IcaFilter
from quietbore.artifacts.pulse.maglink import maglink_stages
from quietbore.artifacts.pulse.wiener import WienerFilter
from quietbore.config.pulse import PulseSettings
from quietbore.core.block import Samples
from quietbore.core.layout import Layout
from quietbore.core.stage import Stage

SLOWEST_BEAT_SECONDS = 1.5
MAP_SECONDS = 45  # long enough to average the EEG out of the maps, short enough to follow them


def pulse_stages(
    layout: Layout,
    settings: PulseSettings,
    *,
    live: bool,
    average: Samples | None = None,
    saved: FilterMatrix | None = None,
) -> list[Stage]:
    """The stages that remove the pulse artifact, given blocks that carry beat events.

    `average` is a fixed one for "maglink", and `saved` is a filter for "ica" to start with.
    """
    if settings.method == "none" or not layout.eeg:
        return []
    motion = HeadMotion(layout, settings.field_tesla)
    if settings.method == "maglink":
        return [motion, *maglink_stages(layout, settings.maglink, live=live, average=average)]
    return [motion, *_removal(layout, settings, saved, live=live)]


def _removal(
    layout: Layout, settings: PulseSettings, saved: FilterMatrix | None, *, live: bool
) -> list[Stage]:
    if settings.method == "ica":
        return [IcaFilter(layout, settings, live=live, saved=saved)]
    if settings.method == "allen":
        return [AllenSubtraction(layout, settings.field_tesla, live=live)]
    if settings.method == "obs":
        from quietbore.artifacts.pulse.basis_sets import BasisSets  # it brings MNE with it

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
    average = AverageSubtraction(layout, settings.beats)
    if settings.method == "average":
        return [average]
    span = max(preparation, MAP_SECONDS)
    return [average, WienerFilter(layout, count, preparation=preparation, span=span)]
