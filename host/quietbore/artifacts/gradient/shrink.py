"""Taking out of a template the EEG and pulse artifact that averaging left in it."""

from __future__ import annotations

import numpy as np
from scipy import fft, linalg, ndimage

from quietbore.core.block import Samples

NOISE_BINS = 5  # the scatter's spectrum is smoothed over this many
THRESHOLD = 1.7  # a bin with less than this many times the noise's power is dropped
LOADING = 1e-3  # of each channel's own power, so that bridged channels can be whitened
TINY = 1e-12  # square microvolts

Spectra = Samples


def shrink(template: Samples, deviations: Samples, count: float) -> Samples:
    """The artifact in `template`, of shape (time, channel), which is the mean of `count` sweeps.

    `deviations`, of shape (sweep, time, channel), are a few sweeps less the template. The artifact
    fills few spatial patterns, and in each of them few frequencies. So the channels are mixed into
    patterns in order of signal-to-noise ratio, and each bin of each is scaled by its own ratio.
    The result has no mean.
    """
    return shrink_by_spectra(template, spectra_of(deviations), count)


def spectra_of(deviations: Samples) -> Spectra:
    """Of shape (..., part, frequency, channel): the real and imaginary parts, with no mean."""
    spectra = fft.rfft(deviations.astype(np.float32), axis=-2)
    spectra[..., 0, :] = 0
    return np.stack([spectra.real, spectra.imag], axis=-3)


def shrink_by_spectra(template: Samples, spectra: Spectra, count: float) -> Samples:
    """The same, given the deviations' `spectra_of`, which can be kept from one call to the next."""
    length, channels = template.shape
    template = template - template.mean(axis=0)
    rows, sweeps = spectra.reshape(-1, channels), len(spectra) * count
    scatter = (rows.T @ rows).astype(float)
    if length % 2 == 0:  # the last bin has no mirror image
        scatter -= spectra[:, 0, -1].T @ spectra[:, 0, -1] / 2
    scatter *= 2 / (length * sweeps)
    scatter += np.diag(LOADING * np.diag(scatter) + TINY * length)
    _, filters = linalg.eigh(template.T @ template, scatter)

    spectrum = fft.rfft(template @ filters, axis=0)
    mixed = (rows @ filters.astype(np.float32)).reshape(-1, *spectrum.shape)
    noise_power = np.einsum("sfc,sfc->fc", mixed, mixed) / sweeps
    noise_power = ndimage.uniform_filter1d(noise_power, NOISE_BINS, axis=0)
    ratio = np.abs(spectrum) ** 2 / np.maximum(noise_power, TINY)
    ratio = (ratio + ndimage.uniform_filter1d(ratio, NOISE_BINS, axis=0)) / 2
    gains = 1 - (THRESHOLD / np.maximum(ratio, THRESHOLD)) ** 2
    return fft.irfft(spectrum * gains, length, axis=0) @ (filters.T @ scatter)


def principal_waveforms(template: Samples, most: int) -> Samples:
    """Up to `most` time courses, as columns, that the template's channels are mostly mixed from.

    They are orthogonal, the largest is first, and each has its rms over the channels.
    """
    channels = template.shape[1]
    largest = max(channels - most, 0), channels - 1
    _, patterns = linalg.eigh(template.T @ template, subset_by_index=largest)
    return template @ patterns[:, ::-1] / np.sqrt(channels)
