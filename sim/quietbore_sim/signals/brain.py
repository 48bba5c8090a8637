"""Resting EEG: a 1/f background, occipital alpha and left temporal spikes."""

import numpy as np
from scipy.spatial.distance import cdist

from quietbore_sim.signals.head import Head
from quietbore_sim.signals.montage import TEN_TWENTY, electrodes, on_scalp, unit
from quietbore_sim.signals.waves import Floats, coloured_noise, frequencies, gaussians

BACKGROUND_MICROVOLTS = 9.5
ALPHA_MICROVOLTS = 11.0
DIPOLE_ALPHA_MICROVOLTS = 8.0
CONTACT_MICROVOLTS = 1.3  # Each electrode's own noise, beside the dipoles'.
SPIKE_MICROVOLTS = 90.0
SPIKE_INTERVAL_SECONDS = (2.0, 6.0)

_CORRELATION_METRES = 0.12
_ALPHA_SOURCES = on_scalp([80, 80], [-112, -68])
_ALPHA_MOMENTS = [(-0.4, -0.9, 0.2), (0.4, -0.9, 0.2)]
_CORTEX_DIPOLES = 400
_CORTEX_RADII = (0.65, 0.82)
_CORTEX_CORRELATION_RADII = 0.1
_FOLDING = 0.5
_SPIKE_FOCUS = on_scalp(*TEN_TWENTY["T7"])
# A sharp negative peak, its rebound and a slow wave: seconds from the peak, width, height.
SPIKE_SHAPE = np.array([(0, 0.011, -1.0), (0.04, 0.016, 0.3), (0.17, 0.055, -0.35)])


def spike_times(seconds: float, rng: np.random.Generator) -> Floats:
    """When each spike peaks. They keep no time with the heart or the scanner."""
    max_spikes = int(seconds / SPIKE_INTERVAL_SECONDS[0]) + 1
    times = np.cumsum(rng.uniform(*SPIKE_INTERVAL_SECONDS, max_spikes))
    return times[times < seconds]


def electroencephalogram(
    positions: Floats, length: int, spikes: Floats, rng: np.random.Generator
) -> Floats:
    """Microvolts at the low rate, shape (time, channel)."""
    background_rng, alpha_rng = rng.spawn(2)
    mixing = np.linalg.cholesky(np.exp(-cdist(positions, positions) / _CORRELATION_METRES))
    background = _background(length, len(positions), background_rng) @ mixing.T

    alpha = _alpha(length, alpha_rng)
    alpha_maps = np.stack([_gaussian_map(positions, source, 0.055) for source in _ALPHA_SOURCES])

    delays, widths, heights = SPIKE_SHAPE.T
    spike_train = gaussians(length, spikes[:, None] + delays, widths, heights)
    return (
        BACKGROUND_MICROVOLTS * background
        + ALPHA_MICROVOLTS * alpha @ alpha_maps
        + SPIKE_MICROVOLTS * np.outer(spike_train, _gaussian_map(positions, _SPIKE_FOCUS, 0.045))
    )


def dipole_electroencephalogram(head: Head, length: int, rng: np.random.Generator) -> Floats:
    """The same background and alpha, but from dipoles in the cortex, and with no spikes."""
    cortex_rng, background_rng, alpha_rng = rng.spawn(3)
    count = len(head.electrodes)
    outward = unit(electrodes(_CORTEX_DIPOLES)[1])
    places = outward * cortex_rng.uniform(*_CORTEX_RADII, (_CORTEX_DIPOLES, 1))
    # The cortex is folded, so a patch of it faces outwards only on average.
    maps = head.dipole_maps(places, outward + _FOLDING * cortex_rng.standard_normal(places.shape))
    covariance = maps.T @ np.exp(-cdist(places, places) / _CORTEX_CORRELATION_RADII) @ maps
    covariance *= BACKGROUND_MICROVOLTS**2 * count / (np.trace(covariance) or 1)
    mixing = np.linalg.cholesky(covariance + CONTACT_MICROVOLTS**2 * np.eye(count))
    alpha_maps = head.dipole_maps(0.65 * unit(_ALPHA_SOURCES), _ALPHA_MOMENTS)
    alpha_maps /= np.abs(alpha_maps).max(initial=1e-9)
    background = _background(length, count, background_rng) @ mixing.T
    return background + DIPOLE_ALPHA_MICROVOLTS * _alpha(length, alpha_rng) @ alpha_maps


def _background(length: int, count: int, rng: np.random.Generator) -> Floats:
    hertz = frequencies(length)
    pink = (hertz > 0.3) / np.sqrt(np.maximum(hertz, 1) * (1 + (hertz / 40) ** 6))
    return coloured_noise(pink, length, count, rng)


def _alpha(length: int, rng: np.random.Generator) -> Floats:
    """Narrow-band noise waxes and wanes of itself, over about a second."""
    band = np.exp(-0.5 * ((frequencies(length) - rng.uniform(9.5, 10.5)) / 0.5) ** 2)
    return coloured_noise(band, length, len(_ALPHA_SOURCES), rng)


def _gaussian_map(positions: Floats, centre: Floats, width: float) -> Floats:
    return np.exp(-0.5 * np.sum((positions - centre) ** 2, axis=1) / width**2)
