"""The spatial covariance of the heart cycles, in each frequency band."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from quietbore.artifacts.pulse.cycles import (
    OVERLAP_SECONDS,
    Cycle,
    decimated,
    mean_cycle,
)
from quietbore.artifacts.pulse.spatial import Channels, Matrix
from quietbore.artifacts.pulse.wiener.screening import without_events
from quietbore.core.block import Samples
from quietbore.util.lazy import fft, ndimage

# Triangular bands, each reaching to the next centre. Narrower ones would be noisier.
CENTRES_HZ = np.array([0, 1, 2, 3, 4.3, 6, 8, 10.5, 14, 19, 27, 40, 56, 80])
WIDTHS_HZ = np.gradient(CENTRES_HZ)
ARTIFACT_BANDS = (CENTRES_HZ >= 2) & (CENTRES_HZ < 20)  # where nearly all of it lies
MAX_DIMENSIONS = 64  # principal components; more cost time, and hold only sensor noise
WORKING_HZ = 160  # the least rate at which cycles are measured, if the stream's allows
PROFILE_SECONDS = 0.06  # of smoothing: a quarter of the artifact's wave
TYPICAL_HZ = 5  # of the artifact, to join its value and its slope into an envelope


@dataclass(frozen=True)
class Spectra:
    """Real cross-spectral densities, each of shape (band, dimension, dimension).

    Attributes
    ----------
    basis
        Orthonormal columns, of shape (channel, dimension), that span the signal.
    varying
        Of what average subtraction leaves: the EEG, and the artifact that differs between beats.
    locked
        Of the mean beat, less what the EEG adds to it by chance.
    modulated
        The part of `varying` that waxes and wanes with the mean beat. The EEG has none.
    profile
        The power of `varying` in its strongest dimensions, at each of the stream's samples from the
        R peak on, against its mean. Of shape (sample,).
    seconds
        Of signal that they were measured on.
    late_share
        The share of a cycle that has passed when its beat is known.
    event_beats
        The beats whose cycles were left out, since they hold an event.
    """

    basis: Matrix
    varying: Matrix
    locked: Matrix
    modulated: Matrix
    profile: Samples
    seconds: float
    late_share: float
    event_beats: frozenset[float]

    @property
    def degrees_of_freedom(self) -> Samples:
        return 2 * WIDTHS_HZ * self.seconds

    @property
    def noise_levels(self) -> Samples:
        """For each band, the mean density in the weaker half of the dimensions."""
        densities = np.einsum("bii->bi", self.varying)
        return np.asarray(densities[:, densities.shape[1] // 2 :].mean(axis=1))


def band_weights(hertz: Samples) -> Matrix:
    """Each band's share of each frequency, of shape (band, frequency)."""
    return np.array([np.interp(hertz, CENTRES_HZ, row) for row in np.eye(len(CENTRES_HZ))])


def measure(cycles: Sequence[Cycle], channels: Channels, rate: float, latency: float) -> Spectra:
    """The spectra of `channels`, for beats that are known `latency` seconds after their R peak."""
    step = max(int(rate / WORKING_HZ), 1)
    rate /= step
    cycles = [decimated(cycle, channels, step) for cycle in sorted(cycles, key=lambda c: c.beat)]
    beats = frozenset(cycle.beat for cycle in cycles)
    cycles = without_events(cycles)
    event_beats = beats - {cycle.beat for cycle in cycles}
    mean = mean_cycle(cycles)
    ages = np.arange(len(mean)) / rate
    slope = np.gradient(mean, axis=0) * rate / (2 * np.pi * TYPICAL_HZ)
    envelope = np.sqrt(np.sum(mean**2 + slope**2, axis=1, keepdims=True))
    # Until a beat is known its template is not subtracted, and so falls to the filter.
    subtracted = mean * ((ages < OVERLAP_SECONDS) | (ages >= latency))[:, None]

    overlap = round(OVERLAP_SECONDS * rate)
    parts = [(cycle.samples - subtracted[: len(cycle.samples)]) * cycle.valid for cycle in cycles]
    varying = _joined(parts, overlap)
    activity = _joined([envelope[: len(part)] for part in parts], overlap)
    activity = (activity - activity.mean()) / (activity.std() + 1e-12)
    usual = mean[: int(np.median([len(part) for part in parts]))]
    locked = _joined([usual], overlap)

    basis = _principal_axes(np.diff(varying, axis=0)[::2], np.diff(locked, axis=0))
    varying, locked = varying @ basis, locked @ basis
    density, modulated = _densities(varying, [varying * activity], rate, step)
    density += 1e-9 * np.trace(density.mean(axis=0)) * np.eye(basis.shape[1])
    (locked_density,) = _densities(locked, [], rate, step)
    locked_density -= density / len(cycles)
    strongest = [np.sum((part @ basis[:, :2]) ** 2, axis=1) for part in parts]
    reaching = [power[: len(usual)] for power in strongest if len(power) >= len(usual)]
    profile = ndimage.gaussian_filter1d(np.mean(reaching, axis=0), PROFILE_SECONDS * rate) + 1e-9
    profile = np.repeat(profile / profile.mean(), step)
    seconds, late_share = len(varying) / rate, min(latency * rate / len(usual), 1.0)
    return Spectra(
        basis, density, locked_density, modulated, profile, seconds, late_share, event_beats
    )


def _densities(samples: Samples, others: list[Samples], rate: float, step: int) -> list[Matrix]:
    """The band densities of `samples` with themselves, and then with each of the `others`."""
    size = fft.next_fast_len(max(len(samples), round(4 * rate)), real=True)
    hertz = fft.rfftfreq(size, 1 / rate)
    weights = band_weights(hertz)
    weights[weights.sum(axis=1) < 1, -len(hertz) // 8 :] = 1  # a band beyond a low rate's reach
    weights /= weights.sum(axis=1, keepdims=True) * len(samples) * rate
    weights /= (np.sinc(hertz / rate) / np.sinc(hertz / rate / step)) ** 2  # decimation's droop
    # A row for each dimension, with the real and imaginary parts of each frequency side by side.
    rows = (np.ascontiguousarray(each.T, np.float32) for each in (samples, *others))
    spectra = [fft.rfft(each, size).view(np.float32).astype(float) for each in rows]
    densities = np.empty((len(spectra), len(weights), samples.shape[1], samples.shape[1]))
    for band, row in enumerate(weights.repeat(2, axis=1)):
        part = slice(np.flatnonzero(row)[0], np.flatnonzero(row)[-1] + 1)
        weighted = spectra[0][:, part] * row[part]
        for number, other in enumerate(spectra):
            densities[number, band] = weighted @ other[:, part].T
    return list((densities + densities.swapaxes(2, 3)) / 2)


def _joined(parts: Sequence[Samples], overlap: int) -> Samples:
    """The parts end to end, each faded into the next, since each has lost its own mean."""
    joined = np.zeros((sum(len(part) - overlap for part in parts) + overlap, parts[0].shape[1]))
    ramp, start = (np.arange(overlap)[:, None] + 0.5) / overlap, 0
    for part in parts:
        joined[start : start + overlap] *= 1 - ramp
        joined[start : start + overlap] += ramp * part[:overlap]
        joined[start + overlap : start + len(part)] = part[overlap:]
        start += len(part) - overlap
    joined[-overlap:] *= 1 - ramp
    return joined


def _principal_axes(*signals: Samples) -> Matrix:
    """The strongest first. An average reference or a bridged pair leaves one fewer."""
    variances, axes = np.linalg.eigh(sum(each.T @ each / len(each) for each in signals))
    return np.asarray(axes[:, variances > 1e-9 * variances[-1]][:, ::-1][:, :MAX_DIMENSIONS])
