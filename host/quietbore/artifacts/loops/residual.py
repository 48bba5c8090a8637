"""A spatial Wiener filter for what the regression leaves of a head movement."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from quietbore.artifacts.loops.regressors import HOP_SECONDS
from quietbore.core.background import BackgroundFit
from quietbore.core.block import Samples
from quietbore.core.layout import Layout
from quietbore.dsp import signal
from quietbore.dsp.head_model import head_model

MIN_CHANNELS = 16  # with fewer, the artifact's maps cannot be told from the brain's
MAX_MAPS = 8  # a rigid head has six degrees of freedom; more would be the regression's own noise
REFIT_HOPS = 5  # an eigendecomposition is costly with many channels, and the maps change slowly
MEMORY_FITS = 20  # of the covariances: many heartbeats, in about one head position
MIN_FITS = 3  # a few heartbeats; fewer would take the next beat for a movement
BURST_POWER = 2.0  # times the usual; a stretch with more is scaled down to that
RESTING_POWER = 1.2, 2.0  # times the loops' usual power: the filter fades in between these
MOTION_SECONDS = 0.04  # longer would miss a movement's start; shorter would modulate the EEG
MOTION_RIDGE = 0.01  # of the artifact's power; less lets its weakest maps start the filter
MIN_MOTION = 4.0  # a heartbeat's peak reaches about this
# What the filter expects to be left, as a share of the artifact's power at rest, for each multiple
# of its usual amplitude. More removes more of a movement, and of a brain event during one.
LEFT_SHARE = 0.07
EVENT_POWER = 10.0  # of the brain events to be kept, over the EEG's; more leaves more artifact
PLACEMENT_ERROR = 0.1  # of a map's size; less trusts the electrodes' places more


class _Design(NamedTuple):
    whitening: Samples  # (channel, map): gives the artifact a mean power of 1 at rest
    filters: Samples  # (channel, map): components in which the brain has unit variance
    maps: Samples  # (map, channel)
    ratios: Samples  # the artifact's variance in each component


class ResidualFilter:
    """Finds what is left in the artifact's own scalp maps while the head moves, and only then.

    The maps are those of the predicted artifact. Each is read through the part of it that the
    brain does not make, so a brain event during a movement is changed as little as may be. Without
    a head model to say which part that is, the filter does nothing.
    """

    def __init__(self, layout: Layout) -> None:
        channels = len(layout.eeg)
        self._hop, step = round(HOP_SECONDS * layout.rate), 1 / (MOTION_SECONDS * layout.rate)
        self._smoother = np.array([step]), np.array([1, step - 1])
        self._sources = _source_covariance(layout)
        self._resting = np.zeros((2, REFIT_HOPS * self._hop, channels))  # cleaned, and artifact
        self._covariances = np.zeros((2, channels, channels))
        self._count = self._updates = 0
        self._fits: BackgroundFit[_Design | None] = BackgroundFit("loop residual")
        self._design: _Design | None = None
        self._motion = np.zeros(1)

    def process(
        self,
        stop: int,
        cleaned: Samples,
        artifact: Samples,
        usable: NDArray[np.bool_],
        activity: Samples,
    ) -> tuple[Samples | None, Samples]:
        """Take the samples up to `stop`, which must not run past the end of a hop.

        `cleaned` and `artifact` are the regression's residual and prediction, high-passed, in
        microvolts (time, channel). `activity` is the loops' power over its usual value.

        Returns what to subtract (time, channel), or None at rest, and the motion (time,): the
        artifact's power over its usual value, with each map counting alike.
        """
        left, motion = None, np.zeros(len(cleaned))
        if self._sources is None:
            return left, motion
        if (design := self._design) is not None:
            powers = np.sum((artifact @ design.whitening) ** 2, axis=1)
            motion, self._motion = signal.lfilter(*self._smoother, powers, zi=self._motion)
            # A slow movement shows in the loops' power, and hardly in the high-passed artifact.
            excess = np.maximum(motion, activity * MIN_MOTION / RESTING_POWER[1]) - MIN_MOTION
            if excess.max() > 0:
                excess = np.maximum(excess, 0) * np.interp(activity, RESTING_POWER, (0, 1)) * usable
                ratios = LEFT_SHARE * np.sqrt(excess)[:, None] * design.ratios
                left = (cleaned @ design.filters * ratios / (1 + ratios)) @ design.maps
        resting = usable & (activity < RESTING_POWER[1])
        count = self._count + int(resting.sum())
        self._resting[:, self._count : count] = cleaned[resting], artifact[resting]
        self._count = count
        if stop % self._hop == 0:
            if self._fits:
                self._design = self._fits.take()
            if count > (REFIT_HOPS - 1) * self._hop:
                fit = partial(self._refit, self._sources, self._resting[:, :count].copy())
                self._fits.start(fit, stop + self._hop)
                self._count = 0
        return left, motion

    def _refit(self, sources: Samples, resting: Samples) -> _Design | None:
        latest = resting.transpose(0, 2, 1) @ resting / resting.shape[1]
        # The regression predicts nothing for a flat or NaN channel.
        alive = np.flatnonzero(latest[1].diagonal() > 1e-6)
        if len(alive) < MIN_CHANNELS:
            return None
        self._updates += 1
        for usual, new in zip(self._covariances, latest, strict=True):
            if usual.any():
                new /= max(1, new.trace() / (BURST_POWER * usual.trace()))
            usual += (new - usual) / min(self._updates, MEMORY_FITS)
        pairs = np.ix_(alive, alive)
        eeg, artifact = (each[pairs] for each in self._covariances)
        if self._updates < MIN_FITS or not eeg.any():
            return None
        brain = eeg + EVENT_POWER * eeg.diagonal().mean() * sources[pairs]
        powers, vectors = (each[..., -MAX_MAPS:] for each in np.linalg.eigh(artifact))
        powers = np.maximum(powers, 0)
        weights = 1 / (powers + MOTION_RIDGE * powers.sum())
        # A movement need not favour the map that the heartbeat does, so the powers are evened out.
        evened = np.sqrt(powers) * powers.sum() / np.sqrt(powers).sum()
        maps = vectors * np.sqrt(evened)
        filters = np.linalg.solve(brain, maps)
        ratios, rotation = np.linalg.eigh(maps.T @ filters)
        ratios = np.maximum(ratios, 1e-9)
        rotation /= np.sqrt(ratios)
        full = np.zeros((3, resting.shape[2], MAX_MAPS))
        full[0, alive] = vectors * np.sqrt(weights / (weights @ powers))
        full[1:, alive] = filters @ rotation, maps @ rotation
        return _Design(full[0], full[1], full[2].T, ratios)


def _source_covariance(layout: Layout) -> Samples | None:
    """Of dipoles all through the brain, with a mean variance near 1. None without a head model."""
    if (head := head_model(layout)) is None:
        return None
    # The reference's place is not known, so it is as free as an electrode's.
    return (head.covariance(PLACEMENT_ERROR) + 1) / 2
