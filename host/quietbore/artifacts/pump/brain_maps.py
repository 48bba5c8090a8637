"""Telling the scalp maps that the brain can make from those that it cannot."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from quietbore.artifacts.pump.peaks import LOWEST_HZ
from quietbore.artifacts.pump.spectra import Floats, Spectra, Window, levelled_covariance, power
from quietbore.dsp.head_model import MIN_ELECTRODES, HeadModel

# A pattern is rough if the brain's maps hold less than this of it, in units of their power on a
# channel. Higher finds smoother vibration, and takes more of a shallow source's map for rough.
ROUGH_BELOW = 0.1
# The roughness that no dipole reaches, when judged by a head model and by the recording's own
# rhythms. Lower removes smoother vibration, and comes nearer to a shallow source.
MODELLED_LIMIT, MEASURED_LIMIT = 0.08, 0.22
MIN_JUDGING_ELECTRODES = 16  # on fewer, a dipole's map can be as rough as any
ELECTRODE_NOISE = 0.01  # of the brain's power; less trusts the model's finer patterns more
MAX_LOSS = 0.4  # the share of the brain's fast activity that removal may change
MIN_SPARE_CHANNELS = 4  # beyond the number of maps; with fewer, removal is little more than a notch


class BrainMaps:
    """The second moment of the brain's maps, on some channels.

    Parameters
    ----------
    moment
        Of shape (channel, channel), at any scale.
    known
        The channels that it says something about.
    limit
        The `roughness` above which a map is not the brain's.
    """

    def __init__(self, moment: Floats, known: NDArray[np.bool_], limit: float) -> None:
        count = int(known.sum())
        self._known, self._limit = known, limit if count >= MIN_JUDGING_ELECTRODES else np.inf
        centring = np.diag(known.astype(float)) - np.outer(known, known) / count
        moment = centring @ moment @ centring
        self.moment = moment * count / max(np.trace(moment), np.finfo(float).tiny)
        # With noise on each electrode, and on the reference, which adds to every channel.
        self.loaded_moment = self.moment + ELECTRODE_NOISE * np.eye(len(known)) + 1
        loaded = self.moment / ROUGH_BELOW + np.eye(len(known))
        self._rough = np.linalg.solve(loaded, centring)[known]

    @classmethod
    def of_head(cls, head: HeadModel | None, channels: NDArray[np.intp]) -> BrainMaps | None:
        """From every dipole of the model, each at the same size on the scalp."""
        if head is None or head.placed[channels].sum() < MIN_ELECTRODES:
            return None
        head = head.pick(channels)
        maps = head.lead_field.reshape(len(channels), -1)
        maps = maps / (np.linalg.norm(maps, axis=0) + np.finfo(float).tiny)
        return cls(maps @ maps.T, head.placed, MODELLED_LIMIT)

    @classmethod
    def of_rhythms(cls, window: Window) -> BrainMaps:
        """From what the recording holds below any vibration."""
        rhythms = (window.hertz >= 1) & (window.hertz < LOWEST_HZ)
        moment = levelled_covariance(window.spectra[:, rhythms])
        return cls(moment, np.ones(len(moment), bool), MEASURED_LIMIT)

    def rough_part(self, maps: Floats) -> Floats:
        """What the brain cannot have made of `maps`, of shape (channel, ...)."""
        return self._rough @ maps

    def roughness(self, scalp_map: Floats) -> float:
        """The rough part on the median channel, over the map's rms.

        The median ignores what is on a few electrodes, such as a muscle or a skull defect.
        """
        known = scalp_map[self._known]
        size = max(known.std(), np.sqrt(np.mean(known**2)) / 2, np.finfo(float).tiny)
        return float(np.median(np.abs(self.rough_part(scalp_map))) / size)

    def is_rough(self, scalp_map: Floats) -> bool:
        return self.roughness(scalp_map) > self._limit

    def is_separable(self, maps: Floats) -> bool:
        """Whether a spatial filter can take the orthonormal `maps` and leave the brain's."""
        if len(maps) - maps.shape[1] < MIN_SPARE_CHANNELS:
            return False
        return self.loss(least_variance(self.loaded_moment, maps)) <= MAX_LOSS

    def electrode_noise(self, spectra: Spectra) -> Floats:
        """The power in each bin of independent noise on each channel that would be as rough."""
        rough = spectra @ self._rough.T.astype(np.float32)
        return np.asarray(power(rough).mean(axis=0).sum(axis=1) / np.sum(self._rough**2))

    def loss(self, filters: Floats) -> float:
        """The rms share of a brain map that `filters`, for orthonormal maps, let through."""
        return float(np.sqrt(abs(np.trace(filters.T @ self.moment @ filters)) / self._known.sum()))


def least_variance(covariance: Floats, maps: Floats) -> Floats:
    """Filters that each pass one of `maps` whole and none of the others, and least of the rest."""
    directions = np.linalg.solve(covariance, maps)
    return np.asarray(directions @ np.linalg.inv(maps.T @ directions))
