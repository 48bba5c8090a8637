"""Resting EEG: a 1/f background, occipital alpha and left temporal spikes."""

import numpy as np
from scipy import fft
from scipy.spatial.distance import cdist

from quietbore_sim.signals.montage import TEN_TWENTY, on_scalp
from quietbore_sim.signals.waves import SUBJECT_RATE, Floats, gaussians

BACKGROUND_MICROVOLTS = 9.5
ALPHA_MICROVOLTS = 11.0
SPIKE_MICROVOLTS = 90.0
SPIKE_INTERVAL_SECONDS = (2.0, 6.0)

_CORRELATION_METRES = 0.12
_ALPHA_SOURCES = on_scalp([80, 80], [-112, -68])
_SPIKE_FOCUS = on_scalp(*TEN_TWENTY["T7"])
# A sharp negative peak, its rebound and a slow wave: seconds from the peak, width, height.
_SPIKE_SHAPE = np.array([(0, 0.011, -1.0), (0.04, 0.016, 0.3), (0.17, 0.055, -0.35)])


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
    hertz = fft.rfftfreq(fft.next_fast_len(length, real=True), 1 / SUBJECT_RATE)

    pink = (hertz > 0.3) / np.sqrt(np.maximum(hertz, 1) * (1 + (hertz / 40) ** 6))
    mixing = np.linalg.cholesky(np.exp(-cdist(positions, positions) / _CORRELATION_METRES))
    background = _noise(pink, length, len(positions), background_rng) @ mixing.T

    # Narrow-band noise waxes and wanes of itself, over about a second.
    alpha_band = np.exp(-0.5 * ((hertz - alpha_rng.uniform(9.5, 10.5)) / 0.5) ** 2)
    alpha = _noise(alpha_band, length, len(_ALPHA_SOURCES), alpha_rng)
    alpha_maps = np.stack([_gaussian_map(positions, source, 0.055) for source in _ALPHA_SOURCES])

    delays, widths, heights = _SPIKE_SHAPE.T
    spike_train = gaussians(length, spikes[:, None] + delays, widths, heights)
    return (
        BACKGROUND_MICROVOLTS * background
        + ALPHA_MICROVOLTS * alpha @ alpha_maps
        + SPIKE_MICROVOLTS * np.outer(spike_train, _gaussian_map(positions, _SPIKE_FOCUS, 0.045))
    )


def _noise(amplitudes: Floats, length: int, count: int, rng: np.random.Generator) -> Floats:
    """Independent noises of unit rms with the given amplitude spectrum, shape (time, count)."""
    phases = np.exp(2j * np.pi * rng.uniform(size=(count, len(amplitudes))))
    noise = fft.irfft(amplitudes * phases, fft.next_fast_len(length, real=True))[:, :length]
    return (noise / noise.std(axis=1, keepdims=True)).T


def _gaussian_map(positions: Floats, centre: Floats, width: float) -> Floats:
    return np.exp(-0.5 * np.sum((positions - centre) ** 2, axis=1) / width**2)
