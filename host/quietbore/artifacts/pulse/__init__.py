"""Removal of the pulse (ballistocardiogram) artifact.

"auto", "average", "surrogate" and "ica" are series of `Correction`s, run by the
`CorrectionScheduler`.
"allen", "obs" and "maglink" follow their sources' own timing, so each is a stage of its own.
"""

from __future__ import annotations

from quietbore.artifacts.pulse.allen.subtraction import AllenSubtraction
from quietbore.artifacts.pulse.average import AverageSubtraction, TrackingAverage
from quietbore.artifacts.pulse.correction import Correction
from quietbore.artifacts.pulse.head_motion import HeadMotion
from quietbore.artifacts.pulse.ica.filter import IcaFilter
from quietbore.artifacts.pulse.ica.matrix import FilterMatrix
from quietbore.artifacts.pulse.maglink import maglink_stages
from quietbore.artifacts.pulse.scheduler import CorrectionScheduler
from quietbore.artifacts.pulse.surrogate import SurrogateFilter
from quietbore.artifacts.pulse.wiener.filter import WienerFilter
from quietbore.config.pulse import PulseSettings
from quietbore.core.block import Samples
from quietbore.core.layout import Layout
from quietbore.core.stage import Stage

MAX_BEAT_SECONDS = 1.5  # sizes the history: a slower heart has fewer beats averaged than are set
TRAINING_SECONDS = 45  # long enough to average the EEG out of the maps, short enough to follow them
WIENER_SECONDS = 90  # it fits more, and the average follows the maps for it


def pulse_stages(
    layout: Layout,
    settings: PulseSettings,
    *,
    live: bool,
    average: Samples | None = None,
    saved: FilterMatrix | None = None,
) -> list[Stage]:
    """Make the stages that remove the pulse artifact.

    Parameters
    ----------
    layout
        The rate and channels of the blocks.
    settings
        The method and its settings.
    live
        If false, the stages hold their output back, to learn from later samples too.
    average
        For "maglink", a fixed artifact in microvolts, of shape (epoch's samples, EEG channel).
    saved
        For "ica", a filter to use from the first sample, with a row for each EEG channel.

    Returns
    -------
    list of Stage
        To be run in order, on blocks in microvolts that are free of gradient artifact and carry
        beat events. It is empty if the method is "loops" or "none", or there is no EEG.
    """
    if settings.method in ("loops", "none") or not layout.eeg:
        return []
    motion = HeadMotion(layout, settings.field_tesla)
    if settings.method == "maglink":
        return [motion, *maglink_stages(layout, settings.maglink, live=live, average=average)]
    if settings.method == "allen":
        return [motion, AllenSubtraction(layout, settings.field_tesla, live=live)]
    if settings.method == "obs":
        from quietbore.artifacts.pulse.basis_sets import BasisSets  # it brings MNE with it

        return [motion, BasisSets(layout, live=live)]
    return [motion, _scheduler(layout, settings, saved, live=live)]


def _scheduler(
    layout: Layout, settings: PulseSettings, saved: FilterMatrix | None, *, live: bool
) -> CorrectionScheduler:
    count = settings.components if isinstance(settings.components, int) else None
    preparation = settings.preparation
    first_fit = 1.5 * preparation + 5  # seconds, with room for cycles that turn out unusable
    if settings.method == "ica":
        refit = settings.ica.refit_seconds
        ica = IcaFilter(layout, count, preparation=preparation, refit=refit, live=live, saved=saved)
        # Offline, enough of the past to tell a failing channel by, and no more: one whose signal
        # has merely grown counts as failed until that fills most of the memory.
        memory, delay = (first_fit, 0.0) if live else (4 / 3 * first_fit, first_fit)
        return CorrectionScheduler(layout, [ica], memory=memory, delay=delay)
    corrections: list[Correction] = [AverageSubtraction(layout, settings.beats)]
    training = max(preparation, TRAINING_SECONDS)
    if settings.method == "auto" and (keep := settings.keep_eeg) < 1:
        training = WIENER_SECONDS
        wiener = WienerFilter(layout, count, keep_eeg=keep, training=training, live=live)
        corrections = [TrackingAverage(layout, settings.beats, wiener.event_beats), wiener]
    if settings.method == "surrogate":
        corrections.append(
            SurrogateFilter(layout, count, preparation=preparation, training=training)
        )
    memory = max(MAX_BEAT_SECONDS * settings.beats, training, first_fit)
    delay = 0 if live else max(memory / 2, first_fit)
    return CorrectionScheduler(layout, corrections, memory=max(memory, 2 * delay), delay=delay)
