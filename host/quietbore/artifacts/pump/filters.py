"""The spatial and temporal filters that estimate vibration with known maps."""

from __future__ import annotations

import numpy as np

from quietbore.artifacts.pump.brain_maps import MAX_LOSS, BrainMaps, least_variance
from quietbore.artifacts.pump.peaks import BAND_HZ, Mask, bridged
from quietbore.artifacts.pump.spectra import Floats, Spectra, Window, levelled_covariance, power
from quietbore.util.lazy import fft, linalg, ndimage

# What the spatial filters must reject besides the whole spectrum's background, in units of its
# power: any dipole, and the brain's rhythms and the pulse artifact as measured. More of one
# protects it better, and the other less.
DIPOLE_WEIGHT, RHYTHM_WEIGHT = 1.0, 10.0
LINE_WEIGHT = 30.0  # the same for mains hum and steady responses, which lie among the resonances
LINE_CONTRAST = 4.0  # over the bins around, for hum to count; rejecting none would cost noise
RHYTHMS_HZ = (4.0, 25.0)
FILTER_SECONDS = 0.4  # longer fits a pure tone more closely, and rings for longer
# A stroke's first swing has this many times the mean power, and a causal filter cannot see it
# coming. Less lets it through as a sharp event; more takes a wider band of the EEG in its maps.
STROKE_CREST = 4.0
LOWEST_Q = 8.0  # a resonance's tails are no higher than this allows; lower takes in more muscle
CEILING_MARGIN = 2.0  # for a peak whose top is hidden by mains hum, and so is placed off centre


def spatial_filters(
    window: Window, free: Mask, kept: list[Floats], maps: Floats, brain: BrainMaps
) -> Floats:
    """The filters of least variance that pass one of `maps` whole, and none of the others.

    Both are of shape (channel, map). `kept` has the maps of narrow-band sources that are not to be
    removed. The maps are all constrained together: one stroke rings every resonance, so a filter
    that was free to would cancel one with another.
    """
    rhythms = (window.hertz >= RHYTHMS_HZ[0]) & (window.hertz < RHYTHMS_HZ[1])
    rejected = levelled_covariance(window.spectra[:, 2::2])  # neighbouring bins are alike
    rejected += RHYTHM_WEIGHT * levelled_covariance(window.spectra[:, rhythms])
    rest = power(_without(window.spectra, maps, maps)).mean(axis=0).sum(axis=1)
    if np.any(lines := rest > LINE_CONTRAST * bridged(rest, free)):
        rejected += LINE_WEIGHT * levelled_covariance(window.spectra[:, lines])
    for scalp_map in kept:
        rejected += LINE_WEIGHT * np.outer(scalp_map, scalp_map) / np.mean(scalp_map**2)
    # The dipoles count for more until little enough of them gets through. In the end they are all
    # that counts, and `is_separable` has found that to be enough.
    for weight in DIPOLE_WEIGHT * 4.0 ** np.arange(8):
        filters = least_variance(rejected + weight * brain.loaded_moment, maps)
        if brain.loss(filters) <= MAX_LOSS:
            break
    return filters


def course_spectra(
    window: Window,
    free: Mask,
    centres: list[float],
    maps: Floats,
    filters: Floats,
    brain: BrainMaps,
) -> tuple[Floats, Floats]:
    """The power, in each bin of the filters' outputs together, of vibration and of all else.

    `maps` are orthonormal, and `centres` are the resonances' frequencies in Hz. What else gets
    through is judged from the rest of the signal: its rough part as noise on single electrodes,
    and the whole as if the brain had made it.
    """
    hertz = window.hertz
    courses = window.spectra @ filters.astype(np.float32)
    rest = _without(window.spectra, maps, filters)
    rest_power = power(rest).mean(axis=0).sum(axis=1)
    other = brain.loss(filters) ** 2 * rest_power + np.sum(filters**2) * brain.electrode_noise(rest)
    width = round(BAND_HZ / hertz[1]) | 1  # evens out the harmonics of the strokes
    total, other = (
        ndimage.uniform_filter1d(spectrum, width)
        for spectrum in (power(courses).mean(axis=0).sum(axis=1, dtype=float), bridged(other, free))
    )
    ceiling = np.zeros(len(hertz))
    for centre in centres:
        detuning = LOWEST_Q * (hertz**2 - centre**2) / (centre * np.maximum(hertz, hertz[1] / 2))
        height = total[np.abs(hertz - centre) <= 2 * BAND_HZ].max()
        ceiling += CEILING_MARGIN * height / (1 + detuning**2)
    vibration = np.clip(total - other, 0, ceiling)
    return vibration, np.maximum(total - vibration, other)


def wiener_taps(window: Window, vibration: Floats, other: Floats, *, causal: bool) -> Floats:
    """Taps that give the vibration in a course from the course's successive differences.

    Working on differences keeps electrode offsets out. The length is odd, and a filter that is
    not `causal` has its middle tap at lag 0.
    """
    if causal:
        vibration = STROKE_CREST * vibration
    other = np.maximum(other, 1e-6 * vibration.max())  # keeps the equations well conditioned
    unseen = (0, window.hop + 1 - len(other))
    vibration, other = np.pad(vibration, unseen), np.pad(other, unseen, mode="edge")
    difference = 1 - np.exp(-1j * np.pi * np.arange(len(other)) / window.hop)
    own = fft.irfft((vibration + other) * np.abs(difference) ** 2)
    cross = fft.irfft(vibration * difference.conj())
    count = round(FILTER_SECONDS * window.rate) | 1
    lags = np.arange(count) - (0 if causal else count // 2)
    return np.asarray(linalg.solve_toeplitz(own[:count], cross[lags]))


def _without(spectra: Spectra, maps: Floats, filters: Floats) -> Spectra:
    return np.asarray(spectra - spectra @ filters.astype(np.float32) @ maps.T.astype(np.float32))
