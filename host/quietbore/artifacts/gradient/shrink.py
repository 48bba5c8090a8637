"""Wiener-like shrinkage, which removes the EEG and pulse artifact left in an averaged template."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from quietbore.core.block import Samples
from quietbore.dsp.eigen import generalised_eigh, principal_axes
from quietbore.util.lazy import fft, ndimage

NOISE_BINS = 5  # smoothing over more steadies the noise spectrum, and blurs its peaks
MIN_POWER_RATIO = 1.7  # over the noise, to keep a bin; higher drops more EEG, and more artifact
DIAGONAL_LOADING = 1e-3  # lets bridged channels be whitened; more whitens all channels less well
TINY = 1e-12  # square microvolts, against division by zero

Spectra = Samples


def shrink(template: Samples, deviations: NDArray[np.floating], count: float) -> Samples:
    """The artifact in `template`, which is the mean of `count` sweeps.

    The artifact fills few spatial components, and few frequencies in each. So the channels are
    unmixed by signal-to-noise ratio, and each frequency bin of each component is scaled by its own
    ratio.

    `template` has shape (time, channel), as has the result, which has zero mean. `deviations`, of
    shape (sweep, time, channel), are a few sweeps minus the template, and give the noise.
    """
    return shrink_by_spectra(template, spectra_of(deviations), count)


def spectra_of(deviations: NDArray[np.floating]) -> Spectra:
    """Spectra without DC, of shape (..., 2, frequency, channel): real, then imaginary parts."""
    spectra = fft.rfft(np.asarray(deviations, np.float32), axis=-2)
    spectra[..., 0, :] = 0
    return np.stack([spectra.real, spectra.imag], axis=-3)


def shrink_by_spectra(template: Samples, spectra: Spectra, count: float) -> Samples:
    """`shrink`, given `spectra_of(deviations)`, which can be kept between calls."""
    length, channels = template.shape
    template = template - template.mean(axis=0)
    rows, sweeps = spectra.reshape(-1, channels), len(spectra) * count
    noise_covariance = (rows.T @ rows).astype(float)
    if length % 2 == 0:  # the last bin has no mirror image
        noise_covariance -= spectra[:, 0, -1].T @ spectra[:, 0, -1] / 2
    noise_covariance *= 2 / (length * sweeps)
    noise_covariance += np.diag(DIAGONAL_LOADING * np.diag(noise_covariance) + TINY * length)
    _, filters = generalised_eigh(template.T @ template, noise_covariance)

    spectrum = fft.rfft(template @ filters, axis=0)
    mixed = (rows @ filters.astype(np.float32)).reshape(-1, *spectrum.shape)
    noise_power = np.einsum("sfc,sfc->fc", mixed, mixed) / sweeps
    noise_power = ndimage.uniform_filter1d(noise_power, NOISE_BINS, axis=0)
    ratio = np.abs(spectrum) ** 2 / np.maximum(noise_power, TINY)
    ratio = (ratio + ndimage.uniform_filter1d(ratio, NOISE_BINS, axis=0)) / 2
    gains = 1 - (MIN_POWER_RATIO / np.maximum(ratio, MIN_POWER_RATIO)) ** 2
    return fft.irfft(spectrum * gains, length, axis=0) @ (filters.T @ noise_covariance)


def principal_waveforms(template: Samples, count: int) -> Samples:
    """The time courses of up to `count` principal components, of shape (time, component).

    The largest comes first. Each is scaled to its rms over the template's channels.
    """
    return np.asarray(template @ principal_axes(template, count) / np.sqrt(template.shape[1]))
