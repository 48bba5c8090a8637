"""Removal of the vibration that the helium pump and the ventilation put into the leads."""

from __future__ import annotations

from quietbore.artifacts.pump.live import LivePumpRemover
from quietbore.artifacts.pump.offline import PumpRemover
from quietbore.config.pump import PumpSettings
from quietbore.core.layout import Layout
from quietbore.core.stage import Stage


def pump_stages(layout: Layout, settings: PumpSettings, *, live: bool) -> list[Stage]:
    """Make the stage that finds and removes vibration.

    Parameters
    ----------
    layout
        The rate and channels of the blocks.
    settings
        Whether to remove it.
    live
        If false, the stage holds its output back, to learn from later samples too.

    Returns
    -------
    list of Stage
        For blocks in microvolts that are free of gradient artifact. Only the EEG is changed, and
        only while there is vibration. The list is empty if removal is off or there is no EEG.
    """
    if not settings.remove or not layout.eeg:
        return []
    return [LivePumpRemover(layout) if live else PumpRemover(layout)]
