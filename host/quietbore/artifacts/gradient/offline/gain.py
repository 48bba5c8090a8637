"""Following the artifact's gain and timing, which breathing and movement change within a volume."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy import fft, linalg, ndimage, signal, special

from quietbore.artifacts.gradient.shrink import TINY, principal_waveforms
from quietbore.core.block import Samples
from quietbore.dsp.interpolate import derivative

AXES = 3
WAVEFORMS = AXES + 1  # a spare, for vibration
BAND_EDGES_HZ = (45.0, 80.0)
STEP_SECONDS = 0.05
WINDOWS_SECONDS = (4.0, 0.7, 0.2)  # slow changes first, since a long window sees smaller ones
USUAL_CHANGE = 0.03  # of a waveform's size, or of a sample in time
THRESHOLD = 1.5  # a fit must explain this many times what it would of noise
WHITENING_ORDER, WHITENING_FLOOR = 12, 1e-5


def gain_changes(
    residue: Samples, artifact: Samples, valid: NDArray[np.bool_], rate: float
) -> Samples:
    """What is left in `residue` of the subtracted `artifact`, judged by the `valid` samples.

    A lead that moves picks up another mix of the same few waveforms. The mix is fitted in sliding
    windows after whitening, so it is decided by the frequencies at which the EEG is weakest.
    """
    waves = _waveforms(artifact, rate)
    whitener = _whitener(residue, valid)
    usable = ndimage.minimum_filter1d(valid, 2 * len(whitener), mode="constant")[:, None]
    step = max(round(STEP_SECONDS * rate), 1)

    def stepped(samples: Samples) -> Samples:
        """Of shape (step, time, column)."""
        padded = np.pad(samples, [(0, -len(samples) % step), (0, 0)])
        return padded.reshape(-1, step, samples.shape[1])

    def whitened(samples: Samples) -> Samples:
        return stepped(signal.lfilter(whitener, 1, samples, axis=0) * usable)

    white_waves, white_residue = whitened(waves), whitened(residue)
    mixes = np.zeros((len(white_waves), waves.shape[1], residue.shape[1]))
    for seconds in WINDOWS_SECONDS:
        window = signal.windows.hann(2 * round(seconds / STEP_SECONDS / 2) + 1)
        mixes += _fit(white_waves, white_residue - white_waves @ mixes, window).swapaxes(1, 2)
    # Each mix belongs to the middle of its step, and changes evenly on either side.
    slopes = ndimage.correlate1d(mixes, [-0.5, 0, 0.5], axis=0)
    places = (np.arange(step)[:, None] + 0.5) / step - 0.5
    changes = stepped(waves) @ mixes + (stepped(waves) * places) @ slopes
    return changes.reshape(-1, residue.shape[1])[: len(residue)]


def _waveforms(artifact: Samples, rate: float) -> Samples:
    """The waveforms that a change of gain adds, and their slopes for a change of timing."""
    waves = principal_waveforms(artifact, WAVEFORMS)
    if waves.shape[1] < AXES:
        # Too few channels to tell the gradients apart. Their spectra differ, so bands stand in.
        spectrum = fft.rfft(waves, axis=0)
        hertz = fft.rfftfreq(len(waves), 1 / rate)[:, None]
        uppers = [spectrum * special.expit(hertz - edge) for edge in BAND_EDGES_HZ]
        waves = np.hstack([waves, *fft.irfft(uppers, len(waves), axis=1)])
    return np.hstack([waves, derivative(waves)])


def _whitener(residue: Samples, valid: NDArray[np.bool_]) -> Samples:
    """One prediction-error filter for all channels, which passes no offset."""
    steps = np.diff(residue, axis=0) * (valid[1:] & valid[:-1])[:, None]
    steps /= np.sqrt(np.sum(steps**2, axis=0) + TINY)
    lags = np.array([np.vdot(steps[n:], steps[: -n or None]) for n in range(WHITENING_ORDER + 1)])
    lags[0] += WHITENING_FLOOR * lags[0] + TINY
    return np.convolve([1, -1], [1, *-linalg.solve_toeplitz(lags[:-1], lags[1:])])


def _fit(waves: Samples, residue: Samples, window: Samples) -> Samples:
    """The mix of `waves` in `residue` around each step, of shape (step, channel, wave)."""

    def windowed(sums: Samples) -> Samples:
        return ndimage.convolve1d(sums, window, axis=0, mode="constant")

    sizes, axes = np.linalg.eigh(windowed(waves.swapaxes(1, 2) @ waves))
    overlaps = windowed(residue.swapaxes(1, 2) @ waves) @ axes
    power = windowed(np.sum(residue**2, axis=1))
    count = np.maximum(windowed(np.sum(waves.any(axis=2), axis=1, dtype=float)), 1)[:, None]
    sizes = np.maximum(sizes, 0)[:, None]

    # The noise is what a fit leaves, and it decides in turn how far the fit is held back.
    noise = power / count + TINY
    for _ in range(2):
        held = sizes + (noise / USUAL_CHANGE**2)[:, :, None]
        explained = np.sum(overlaps**2 / held, axis=2)
        noise = np.maximum(power - explained, 0) / count + TINY
    by_chance = noise * np.sum(sizes / held, axis=2) * (window @ window) / window.sum()
    trust = np.maximum(1 - (THRESHOLD * by_chance / (explained + TINY)) ** 2, 0)
    return (trust[:, :, None] * overlaps / held) @ axes.swapaxes(1, 2)
