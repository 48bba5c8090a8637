"""The EKG/BCG Reduction of the MagLink RT 4.5 manual, and the transforms that go with it."""

from __future__ import annotations

from quietbore.artifacts.pulse.maglink.blinks import BlinkReduction
from quietbore.artifacts.pulse.maglink.reduction import PulseReduction
from quietbore.config.maglink import MagLinkSettings
from quietbore.core.block import Samples
from quietbore.core.layout import Layout
from quietbore.core.stage import Stage


def maglink_stages(
    layout: Layout, settings: MagLinkSettings, *, live: bool, average: Samples | None = None
) -> list[Stage]:
    """Pulse reduction and then, if asked for, blink reduction.

    A fixed `average`, in microvolts and of shape (epoch's samples, EEG channel), takes the place
    of the rolling one.
    """
    stages: list[Stage] = [PulseReduction(layout, settings, live=live, average=average)]
    if (eye := settings.column("blink_channel", layout)) is not None:
        stages.append(BlinkReduction(layout, settings, eye))
    return stages
