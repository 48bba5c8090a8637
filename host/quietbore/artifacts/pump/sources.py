"""The sources that make one narrow peak."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from quietbore.artifacts.pump.brain_maps import BrainMaps
from quietbore.artifacts.pump.peaks import FLANK_HZ, Mask, band, flanks
from quietbore.artifacts.pump.spectra import Floats, Spectra, Window, covariance, power
from quietbore.dsp.eigen import generalised_eigh
from quietbore.util.lazy import ndimage

MAX_SOURCES = 4  # at one frequency: a head turns about three axes, and the brain may add one
MIN_CONTRAST = 4.0  # of a band's power over its higher flank's; lower also finds chance peaks
# Beta rhythms make peaks too, with a contrast of up to 9 at 22 Hz, while a resonance is narrower
# the lower it is. Below this frequency the contrast must rise with the inverse cube.
BETA_GUARD_HZ = 41.0
FLANK_LOADING = 0.25  # of the flanks' mean channel; less lets a weak pattern stand out by chance
MIN_MICROVOLTS = 0.5  # rms over the channels; less is not worth changing the recording for
MIN_FRAMES = 3  # in a row; more is slower to act, and surer that it is no passing burst
LEAKAGE = 1e-3  # the most of a line's power that a frame's taper spreads to the free bins
MIN_COHERENCE = 0.8  # of two maps of one vibration; a brain rhythm beside it drifts out of step


@dataclass(frozen=True)
class Source:
    """A lasting, narrow-band source, of the brain's or not.

    `microvolts` is its rms over the channels, in the frames that show it, whose centres are in
    `present`. `scalp_map` has that rms. `course` is of shape (frame, bin), at any scale.
    """

    hertz: float
    microvolts: float
    present: NDArray[np.intp]
    scalp_map: Floats
    course: Spectra


def narrow_sources(window: Window, free: Mask, centre: float, brain: BrainMaps) -> list[Source]:
    """What has far more power around `centre` Hz than on either flank, in the `free` bins."""
    whole_band = band(window.hertz, centre)
    inside, *sides = (bins & free for bins in (whole_band, *flanks(window.hertz, centre)))
    if not all(bins.any() for bins in (inside, *sides)):
        return []
    within, below, above = (covariance(window.spectra[:, bins]) for bins in (inside, *sides))
    count, beside = len(within), (below + above) / 2
    beside += FLANK_LOADING * np.eye(count) * np.trace(beside + 1e-3 * within) / count
    ratios, filters = (each[..., -MAX_SOURCES:] for each in generalised_eigh(within, beside))
    strong = ratios > MIN_CONTRAST
    if not strong.any():
        return []
    filters = filters[:, strong] / np.sqrt(ratios[strong])
    # The courses are uncorrelated and of unit power, and stay so under any rotation. This one
    # gathers the roughness, so that a brain rhythm at the same frequency gets a map of its own.
    filters = filters @ np.linalg.svd(brain.rough_part(within @ filters))[2].T
    sources, around = [], np.abs(window.hertz - centre) <= FLANK_HZ[0]
    for unmixing in filters.T:
        scalp_map, course = within @ unmixing, window.spectra @ unmixing.astype(np.float32)
        map_rms = np.sqrt(np.mean(scalp_map**2))
        level, *side_levels = (power(course[:, bins]).mean(axis=1) for bins in (inside, *sides))
        flank, sizes = np.max(side_levels, axis=0), np.sqrt(level * whole_band.sum()) * map_rms
        shown = (level > MIN_CONTRAST / 2 * flank) & (sizes > MIN_MICROVOLTS)
        shown &= level > LEAKAGE * power(course[:, around]).max(axis=1)
        shown = ndimage.binary_opening(shown, np.ones(MIN_FRAMES))
        if shown.any() and level[shown].sum() > _contrast(centre, shown.sum()) * flank[shown].sum():
            size = float(np.sqrt(np.mean(sizes[shown] ** 2)))
            scaled = scalp_map * size / map_rms
            sources.append(Source(centre, size, window.centres[shown], scaled, course))
    return sources


def in_step(window: Window, one: Source, other: Source) -> bool:
    """Whether two sources keep a fixed phase, as do the maps of a vibration that travels."""
    if one.hertz != other.hertz:
        return False
    first, second = (source.course[:, band(window.hertz, one.hertz)] for source in (one, other))
    sizes = np.linalg.norm(first) * np.linalg.norm(second)
    return bool(abs(np.vdot(first, second)) > MIN_COHERENCE * sizes)


def _contrast(centre: float, frames: int) -> float:
    """The least that counts at `centre` Hz. It is higher while few frames can show it by chance."""
    return MIN_CONTRAST * max(BETA_GUARD_HZ / centre, 1) ** 3 * (1 + MIN_FRAMES / frames)
