"""Narrow peaks in a power spectrum, other than mains hum and the slices' harmonics."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from quietbore.artifacts.pump.spectra import Floats
from quietbore.dsp import signal
from quietbore.util.lazy import ndimage

Mask = NDArray[np.bool_]

LOWEST_HZ = 20.0  # below it are the brain's own rhythms, and the pulse artifact's ringing
BAND_HZ = 2.0  # each side of a peak; wider takes in more of a resonance, and more of the EEG
FLANK_HZ = (4.0, 9.0)  # from a peak; farther finds broader resonances, but also beta and muscle
WIDENING_HZ = 60.0  # above it both grow in proportion, as the width of a resonance does
MIN_PROMINENCE = 2.0  # in power over all channels; lower examines more peaks in vain
MAINS_HZ = (50.0, 60.0)
LINE_DRIFT = 0.002  # the share of its frequency by which a line may be off
LINE_HZ = 1.0  # each side of a pure tone: a frame's main lobe
SLICE_RATES_HZ = (5.0, 40.0)
MAX_STROKE_HZ = 2.6  # cold heads run at 1 to 2.4 strokes a second
MIN_HARMONICS = 5  # a fan has a few harmonics, and the gradients have them all
# This share of them must be this far above their surroundings; lower finds combs in noise.
MIN_COMB_SHARE, MIN_COMB_CONTRAST = 0.5, 1.05


def band(hertz: Floats, centre: float) -> Mask:
    return np.abs(hertz - centre) <= BAND_HZ * max(centre / WIDENING_HZ, 1)


def flanks(hertz: Floats, centre: float) -> tuple[Mask, Mask]:
    near, far = np.array(FLANK_HZ) * max(centre / WIDENING_HZ, 1)
    below, above = ((away >= near) & (away <= far) for away in (centre - hertz, hertz - centre))
    return below, above


def free_of_lines(hertz: Floats, fundamentals: Iterable[float]) -> Mask:
    """The bins that hold no harmonic of the `fundamentals`, which are in Hz."""
    free = np.ones(len(hertz), bool)
    for fundamental in fundamentals:
        harmonic = np.maximum(np.round(hertz / fundamental), 1) * fundamental
        free &= np.abs(hertz - harmonic) > LINE_HZ + LINE_DRIFT * harmonic
    return free


def bridged(spectrum: Floats, free: Mask) -> Floats:
    """With a straight line across the bins that are not `free`."""
    bins = np.arange(len(spectrum))
    return np.asarray(np.interp(bins, bins[free], spectrum[free]))


def narrow_peaks(hertz: Floats, spectrum: Floats, free: Mask) -> list[float]:
    """The frequencies of the peaks in `spectrum`, strongest first."""
    taper = signal.windows.hann(2 * round(BAND_HZ / hertz[1]) + 1)
    smooth = ndimage.convolve1d(bridged(spectrum, free), taper) + np.finfo(float).tiny
    reach = round(FLANK_HZ[1] / hertz[1])
    found, _ = signal.find_peaks(
        np.log(smooth), prominence=np.log(MIN_PROMINENCE), wlen=4 * reach + 1
    )
    found = found[(hertz[found] >= LOWEST_HZ) & (hertz[found] < hertz[-1] - FLANK_HZ[0])]
    return [float(hertz[peak]) for peak in found[np.argsort(-smooth[found])]]


def slice_rates(hertz: Floats, channel_power: Floats) -> list[float]:
    """The spacing of a comb that runs through the whole spectrum, if there is one.

    Gradient removal leaves one at the rate of the slices. The power is of shape (bin, channel).
    """
    level = np.log(channel_power + np.finfo(np.float32).tiny).mean(axis=1)
    level = ndimage.uniform_filter1d(level, 3)
    # Against the highest neighbour, so that the finer comb of the pump's strokes does not count.
    reach = round(MAX_STROKE_HZ / hertz[1]) + 1
    neighbours = np.abs(np.arange(-reach, reach + 1)) * hertz[1] > LINE_HZ
    contrast = level - ndimage.maximum_filter(level, footprint=neighbours)
    rates = np.geomspace(*SLICE_RATES_HZ, 1500)
    harmonics = rates[:, None] * np.arange(1, hertz[-1] / SLICE_RATES_HZ[0])
    inside = (harmonics >= LOWEST_HZ) & (harmonics < hertz[-1])
    heights = np.interp(harmonics, hertz, contrast) * inside
    count, high = inside.sum(axis=1), np.sum(heights > np.log(MIN_COMB_CONTRAST), axis=1)
    is_comb = (high >= MIN_HARMONICS) & (high >= MIN_COMB_SHARE * count)
    return [float(rates[np.argmax(heights.sum(axis=1) * is_comb)])] if is_comb.any() else []
