"""Taking out of a template the EEG and pulse artifact that averaging left in it."""

from __future__ import annotations

import numpy as np
from scipy import fft, linalg, ndimage

from quietbore.stages.block import Samples

NOISE_BINS = 5  # the scatter's spectrum is smoothed over this many
THRESHOLD = 1.7  # a bin with less than this many times the noise's power is dropped
LOADING = 1e-3  # of each channel's own power, so that bridged channels can be whitened
TINY = 1e-12  # square microvolts


def shrink(template: Samples, deviations: Samples, count: float) -> Samples:
    """The artifact in `template`, of shape (time, channel), which is the mean of `count` sweeps.

    `deviations`, of shape (sweep, time, channel), are a few sweeps less the template. The artifact
    fills few spatial patterns, and in each of them few frequencies. So the channels are mixed into
    patterns in order of signal-to-noise ratio, and each bin of each is scaled by its own ratio.
    The result has no mean.
    """
    length, channels = template.shape
    template = template - template.mean(axis=0)
    noise = (deviations - deviations.mean(axis=1, keepdims=True)) / np.sqrt(count)
    rows = noise.reshape(-1, channels)
    scatter = rows.T @ rows / len(noise)
    scatter += np.diag(LOADING * np.diag(scatter) + TINY * length)
    _, filters = linalg.eigh(template.T @ template, scatter)

    spectrum = fft.rfft(template @ filters, axis=0)
    noise_power = np.mean(np.abs(fft.rfft(noise @ filters, axis=1)) ** 2, axis=0)
    noise_power = ndimage.uniform_filter1d(noise_power, NOISE_BINS, axis=0)
    ratio = np.abs(spectrum) ** 2 / np.maximum(noise_power, TINY)
    ratio = (ratio + ndimage.uniform_filter1d(ratio, NOISE_BINS, axis=0)) / 2
    gains = 1 - (THRESHOLD / np.maximum(ratio, THRESHOLD)) ** 2
    return fft.irfft(spectrum * gains, length, axis=0) @ filters.T @ scatter


def principal_waveforms(template: Samples, most: int) -> Samples:
    """Up to `most` time courses, as columns, that the template's channels are mostly mixed from.

    They are orthogonal, the largest is first, and each has its rms over the channels.
    """
    _, patterns = np.linalg.eigh(template.T @ template)
    return template @ patterns[:, ::-1][:, :most] / np.sqrt(template.shape[1])
