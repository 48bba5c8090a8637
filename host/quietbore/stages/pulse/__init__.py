"""Removal of the pulse artifact."""

from __future__ import annotations

from quietbore.stages.block import Layout, Stage
from quietbore.stages.pulse.average import AverageSubtraction
from quietbore.stages.pulse.canceller import PulseCanceller
from quietbore.stages.pulse.settings import PulseSettings


def pulse_stages(layout: Layout, settings: PulseSettings, *, live: bool) -> list[Stage]:
    """The stages that remove the pulse artifact, given blocks that carry beat events."""
    if settings.method == "none" or not layout.eeg:
        return []
    corrections = [AverageSubtraction(layout, settings.beats)]
    return [PulseCanceller(layout, corrections, memory=45, hold=0 if live else 25)]
