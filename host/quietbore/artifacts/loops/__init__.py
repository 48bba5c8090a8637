"""Regression of carbon-wire loops, or of a reference layer, out of the EEG."""

from __future__ import annotations

from quietbore.artifacts.loops.live import LiveLoopRegression
from quietbore.artifacts.loops.offline import LoopRegression
from quietbore.config.pulse import PulseSettings
from quietbore.core.layout import Layout, Role
from quietbore.core.stage import Stage
from quietbore.util.errors import QuietboreError


def loop_stages(layout: Layout, settings: PulseSettings, *, live: bool) -> list[Stage]:
    """Make the stage that removes from the EEG what the loops sense.

    Parameters
    ----------
    layout
        The rate and channels of the blocks. The loops are the channels of `Role.LOOP`.
    settings
        Only the method counts. With "loops", no pulse stage follows to make up for broken loops.
    live
        If false, the stage holds its output back, to learn from later samples too.

    Returns
    -------
    list of Stage
        For blocks in microvolts that are free of gradient artifact. Only the EEG columns change.
        It is empty if the method is "none", or there is no loop or no EEG.

    Raises
    ------
    QuietboreError
        If the method is "loops" and there is no loop.
    """
    loops, alone = layout.columns(Role.LOOP), settings.method == "loops"
    if alone and not loops:
        raise QuietboreError(
            'pulse.method "loops" needs carbon-wire loops or a reference layer, and no channel is '
            "named like one (CWL1, CWL2 ...); list them in channels.loops"
        )
    if settings.method == "none" or not loops or not layout.eeg:
        return []
    return [(LiveLoopRegression if live else LoopRegression)(layout, alone=alone)]
