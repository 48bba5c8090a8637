"""Fitting the changes of gain and timing that breathing and movement cause within a volume."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from quietbore.artifacts.gradient.period import high_band
from quietbore.artifacts.gradient.residue import AXES
from quietbore.artifacts.gradient.shrink import TINY, principal_waveforms
from quietbore.core.block import Samples
from quietbore.dsp import signal
from quietbore.dsp.interpolate import derivative
from quietbore.util.lazy import fft, linalg, ndimage, special

WAVEFORMS = AXES + 1  # one for vibration; more fit more of the artifact, and more of the EEG
BAND_EDGES_HZ = (45.0, 80.0)  # split too few waveforms into bands; lower edges reach into the EEG
STEP_SECONDS = 0.05  # between fits; shorter follows more smoothly, and takes longer
WINDOWS_SECONDS = (4.0, 0.7, 0.2)  # in turn: a long window finds small changes, a short one fast
PRIOR_CHANGE = 0.03  # of a waveform, or of a sample; more follows larger moves, and fits more EEG
MIN_EXPLAINED_RATIO = 1.5  # over chance, to apply a fit; higher spares EEG, but misses changes
# A higher order or a lower floor flattens the EEG's spectrum better, but amplifies more noise.
WHITENING_ORDER, WHITENING_FLOOR = 12, 1e-5
MIN_STEP = 0.02  # of a volume's size; a smaller change of gain is followed in sliding windows
MIN_STEP_SHARE = 0.9  # of the power of what is left, that such a step must explain
MAX_MISFIT, MISFIT_PROBES = 0.25, 5  # of the artifact's rms, on the median of so many channels
EDGE_SAMPLES = 12  # at each end of a volume, which decimation mixes with its neighbours


def gain_changes(
    residual: Samples, artifact: Samples, valid: NDArray[np.bool_], rate: float
) -> Samples:
    """The part of `residual` that is the subtracted `artifact` at another gain or timing.

    Both, and the result, are microvolts of shape (time, channel) at `rate` Hz. Only `valid` samples
    are fitted. A lead that moves picks up another mix of the same few waveforms. That mix is fitted
    in sliding windows after whitening, so the frequencies at which the EEG is weakest decide it.
    """
    waves, valid = _waveforms(artifact, rate), valid & ~_misfits(residual, artifact)
    whitener = _whitener(residual, valid)
    usable = ndimage.minimum_filter1d(valid, 2 * len(whitener), mode="constant")[:, None]
    step = max(round(STEP_SECONDS * rate), 1)

    def stepped(samples: Samples) -> Samples:
        """Of shape (step, time, column)."""
        padded = np.pad(samples, [(0, -len(samples) % step), (0, 0)])
        return padded.reshape(-1, step, samples.shape[1])

    def whitened(samples: Samples) -> Samples:
        causal = -(len(whitener) // 2)
        white = ndimage.convolve1d(samples, whitener, axis=0, mode="constant", origin=causal)
        return stepped(white * usable)

    white_waves, white_residual = whitened(waves), whitened(residual)
    gains = np.zeros((len(white_waves), waves.shape[1], residual.shape[1]))
    for seconds in WINDOWS_SECONDS:
        window = signal.windows.hann(2 * round(seconds / STEP_SECONDS / 2) + 1)
        gains += _fit(white_waves, white_residual - white_waves @ gains, window).swapaxes(1, 2)
    # Each gain holds at the middle of its step, and changes linearly on either side.
    slopes = ndimage.correlate1d(gains, [-0.5, 0, 0.5], axis=0)
    offsets = (np.arange(step)[:, None] + 0.5) / step - 0.5
    changes = stepped(waves) @ gains + (stepped(waves) * offsets) @ slopes
    return changes.reshape(-1, residual.shape[1])[: len(residual)]


def gain_step(residual: Samples, artifact: Samples, rate: float) -> Samples | None:
    """What of one volume's `residual` is its `artifact` at other gains, if nearly all of it is.

    The gradients of a diffusion scan differ so from each volume to the next.
    """
    inner = slice(EDGE_SAMPLES, -EDGE_SAMPLES)
    observed = high_band(residual[inner])
    power = np.einsum("tc,tc->c", observed, observed)
    if len(observed) < 4 * EDGE_SAMPLES:
        return None
    if np.median(power / (np.sum(high_band(artifact[inner]) ** 2, axis=0) + TINY)) < MIN_STEP**2:
        return None
    waves = _waveforms(artifact, rate)
    regressors = high_band(waves[inner])
    gram, products = regressors.T @ regressors, regressors.T @ observed
    noise = np.median(power) * (1 - MIN_STEP_SHARE) / len(observed)
    gains = np.linalg.solve(gram + noise * np.eye(len(gram)), products)
    explained = np.sum(gains * products, axis=0) / (power + TINY)
    return waves @ gains if np.median(explained) >= MIN_STEP_SHARE else None


def _misfits(residual: Samples, artifact: Samples) -> NDArray[np.bool_]:
    """Where so much is left that it is another waveform, which a fit would spread."""
    probes = slice(None, None, math.ceil(residual.shape[1] / MISFIT_PROBES))
    size = np.sqrt(np.mean(high_band(artifact[:, probes]) ** 2, axis=0)) + TINY
    shares = np.median(np.abs(high_band(residual[:, probes])) / size, axis=1)
    return np.asarray(ndimage.maximum_filter1d(np.pad(shares, (2, 1)), EDGE_SAMPLES) > MAX_MISFIT)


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


def _whitener(residual: Samples, valid: NDArray[np.bool_]) -> Samples:
    """One prediction-error filter for all channels, which passes no offset."""
    steps = np.diff(residual, axis=0) * (valid[1:] & valid[:-1])[:, None]
    steps /= np.sqrt(np.sum(steps**2, axis=0) + TINY)
    lags = np.array([np.vdot(steps[n:], steps[: -n or None]) for n in range(WHITENING_ORDER + 1)])
    lags[0] += WHITENING_FLOOR * lags[0] + TINY
    return np.convolve([1, -1], [1, *-linalg.solve_toeplitz(lags[:-1], lags[1:])])


def _fit(waves: Samples, residual: Samples, window: Samples) -> Samples:
    """Ridge regression of `residual` on `waves` at each step. Returns (step, channel, wave)."""

    def windowed(sums: Samples) -> Samples:
        return ndimage.convolve1d(sums, window, axis=0, mode="constant")

    eigenvalues, eigenvectors = np.linalg.eigh(windowed(waves.swapaxes(1, 2) @ waves))
    projections = windowed(residual.swapaxes(1, 2) @ waves) @ eigenvectors
    power = windowed(np.sum(residual**2, axis=1))
    count = np.maximum(windowed(np.sum(waves.any(axis=2), axis=1, dtype=float)), 1)[:, None]
    eigenvalues = np.maximum(eigenvalues, 0)[:, None]

    # The noise is what the fit leaves, and sets the regularisation in turn, so iterate.
    noise = power / count + TINY
    for _ in range(2):
        regularised = eigenvalues + (noise / PRIOR_CHANGE**2)[:, :, None]
        explained = np.sum(projections**2 / regularised, axis=2)
        noise = np.maximum(power - explained, 0) / count + TINY
    by_chance = noise * np.sum(eigenvalues / regularised, axis=2) * (window @ window) / window.sum()
    shrinkage = np.maximum(1 - (MIN_EXPLAINED_RATIO * by_chance / (explained + TINY)) ** 2, 0)
    return (shrinkage[:, :, None] * projections / regularised) @ eigenvectors.swapaxes(1, 2)
