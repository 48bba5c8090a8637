"""Splitting what varies from beat to beat into artifact and brain, in each band.

The artifact lies in a few scalp maps. Outside them everything is brain, and predicts most of the
brain's signal inside them. What it does not predict is shared between the two by how much the head
model expects of the brain, and how much the mean beat expects of the artifact.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from quietbore.artifacts.pulse.spatial import Matrix
from quietbore.artifacts.pulse.wiener.spectra import (
    ARTIFACT_BANDS,
    CENTRES_HZ,
    WIDTHS_HZ,
    Spectra,
)
from quietbore.core.block import Samples
from quietbore.dsp.eigen import generalised_eigh
from quietbore.util.lazy import ndimage

MAX_MAPS = 8  # three turns of the head, blood flow, and a few arteries
MODULATION_WEIGHT = 1.0  # against the mean beat, which alone misses maps that share a waveform
MAP_DRIFT = 0.07  # of the artifact's size; a smaller change in its maps is no map of its own
CHANCE = 4.0  # standard errors of the EEG's power, that the evidence can reach with no artifact
VARYING_SHARE = 0.15  # the expected power of what varies, against the evidence for the artifact
PLAIN_EXCESS = 100.0  # over the brain's power, to trust a mode's own map; less takes in EEG
RIGID_MAPS = 4  # the best attested, which hold the head's three turns
VIBRATION_HZ = 19  # from here up, the mean beat says nothing of the artifact
MIN_VIBRATION = 5.0  # times what the head model expects; beta and muscle reach half of that
HEAD_MODEL_WEIGHT = 0.7  # in the prior of the prediction; the rest is the other bands' EEG
LOCATING_STEPS = 5  # more cost time, and gain little
PRIOR_SAMPLES = 1.0  # for each dimension: what that prior counts for, against a band's own EEG


@dataclass(frozen=True)
class SignalModel:
    """Cross-spectral densities of shape (band, dimension, dimension), as in `Spectra`.

    Attributes
    ----------
    maps
        Orthonormal columns that span the artifact, the best attested first.
    artifact, brain
        What is left by average subtraction, and the ongoing EEG.
    prior
        The head model's brain, scaled to that EEG: what any other source might look like.
    """

    maps: Matrix
    artifact: Matrix
    brain: Matrix
    prior: Matrix


def artifact_maps(spectra: Spectra, count: int | None) -> Matrix:
    """The `count` maps that follow the heartbeat most plainly, of shape (dimension, map)."""
    size = spectra.basis.shape[1]
    weights = WIDTHS_HZ * ARTIFACT_BANDS / spectra.noise_levels
    varying, locked, modulated = (
        np.tensordot(weights, each, 1)
        for each in (spectra.varying, spectra.locked, spectra.modulated)
    )
    varying += MAP_DRIFT**2 * max(np.trace(locked), 0) / size * np.eye(size)
    filters = generalised_eigh(locked + MODULATION_WEIGHT * modulated, varying)[1]
    if count is None:  # with few channels, more would leave nothing to predict the brain's from
        count = min(MAX_MAPS, size // 2)
    count = min(count, size - 1) if size > 2 else 0
    return np.asarray(np.linalg.qr(varying @ filters[:, ::-1])[0][:, :count])


def fit_model(
    spectra: Spectra,
    maps: Matrix,
    sources: Matrix,
    dipoles: Matrix,
    reference: Samples,
    *,
    vibrations: bool,
) -> SignalModel:
    """Fit the model.

    Parameters
    ----------
    spectra
        The measurements.
    maps
        From `artifact_maps`; at least one.
    sources
        The covariance that all possible sources give, of shape (dimension, dimension).
    dipoles
        The maps of any dipoles among those sources, of shape (dimension, dipole).
    reference
        The map of a signal on the reference electrode, which `sources` may not place.
    vibrations
        Whether to add the maps of any vibration of the head.
    """
    _, modelled = _modelled_brain(spectra.varying, maps, sources, reference)
    rigid = maps[:, :RIGID_MAPS]
    maps = _refined(spectra.varying, modelled, maps)
    high = spectra.varying * (CENTRES_HZ >= VIBRATION_HZ)[:, None, None]
    # The scanner's machinery shakes the head too. That follows no heartbeat, but its maps have the
    # same rough parts, and read by those it is far stronger than the brain could be.
    excess, filters, shaken, _ = _excess(high, modelled, rigid, CENTRES_HZ >= VIBRATION_HZ)
    vibration, shaken = (
        each[:, vibrations & (excess > MIN_VIBRATION)] for each in (filters, shaken)
    )
    count = min(maps.shape[1] + shaken.shape[1], len(maps) - 1)
    maps, outside = np.hsplit(np.linalg.qr(np.hstack([maps, shaken]), "complete")[0], [count])
    prior, modelled = _modelled_brain(spectra.varying, maps, sources, reference)
    pooled = _pooled(spectra.varying, maps, outside)
    expected = _expected_artifact(spectra)
    spread = shaken @ vibration.T
    expected += spread @ high @ spread.T
    levels = np.einsum("bii->b", prior) / (np.trace(sources) + reference @ reference)
    located = _located(spectra.varying, modelled, levels, dipoles, outside)
    samples = spectra.degrees_of_freedom
    bands = zip(spectra.varying, modelled, located, expected, samples, strict=True)
    artifact, brain = zip(*(_split(maps, outside, pooled, *band) for band in bands), strict=True)
    return SignalModel(maps, np.array(artifact), np.array(brain), prior)


def _expected_artifact(spectra: Spectra) -> Matrix:
    """The heartbeat's own guess at the artifact that varies, in each band."""
    chance = CHANCE * spectra.varying / np.sqrt(spectra.degrees_of_freedom)[:, None, None]
    expected = VARYING_SHARE * (spectra.locked + MODULATION_WEIGHT * spectra.modulated - chance)
    # What plainly waxes and wanes with the beat counts whole: loops can cancel the mean beat, and
    # leave what varies.
    sizes, axes = np.linalg.eigh(spectra.modulated - chance / 2)
    expected += (axes * np.maximum(sizes, 0)[:, None]) @ axes.swapaxes(1, 2)
    # A heart rate's harmonics make the mean beat's spectrum rougher than the artifact's.
    return np.asarray(ndimage.gaussian_filter1d(expected, 1, axis=0, mode="constant"))


def _excess(
    varying: Matrix, modelled: Matrix, maps: Matrix, bands: NDArray[np.bool_]
) -> tuple[Samples, Matrix, Matrix, Matrix]:
    """Modes of the maps, read as well as the head model alone allows, in some bands.

    Returns each mode's power against the model's, its filter, its map as regression finds it in
    the signal, and its map among `maps`.
    """
    measured, brain = (np.tensordot(WIDTHS_HZ * bands, each, 1) for each in (varying, modelled))
    filters = np.linalg.solve(brain, maps)
    excess, mixes = generalised_eigh(filters.T @ measured @ filters, filters.T @ brain @ filters)
    filters = filters @ mixes
    return excess, filters, measured @ filters / excess, brain @ filters


def _refined(varying: Matrix, modelled: Matrix, maps: Matrix) -> Matrix:
    """A very strong mode shows its own map best. What another leaves would pass for EEG."""
    excess, _, shown, given = _excess(varying, modelled, maps, ARTIFACT_BANDS)
    share = excess / (excess + PLAIN_EXCESS)
    return np.asarray(share * shown + (1 - share) * given)


def _modelled_brain(
    varying: Matrix, maps: Matrix, sources: Matrix, reference: Samples
) -> tuple[Matrix, Matrix]:
    """The `sources` at their likeliest level in each band, and with white sensor noise added.

    The levels are fitted to what lies outside the maps and the reference's.
    """
    unknown = np.column_stack([maps, reference])
    axes = np.linalg.qr(unknown, "complete")[0][:, min(unknown.shape[1], len(unknown) - 1) :]
    expected, turn = np.linalg.eigh(axes.T @ sources @ axes)
    axes = axes @ turn
    measured = np.sum(varying @ axes * axes, axis=1)[:, None]  # (band, 1, axis)
    ratios = np.logspace(-3.5, 0, 15)
    shapes = np.maximum(expected, 0) + ratios[:, None]
    scales = np.mean(measured / shapes, axis=2)
    best = np.argmin(np.log(scales) + np.log(shapes).mean(axis=1), axis=1)
    scales = scales[np.arange(len(best)), best, None, None]
    prior = scales * (sources + np.outer(reference, reference))
    return prior, prior + scales * ratios[best, None, None] * np.eye(len(maps))


def _located(
    varying: Matrix, modelled: Matrix, levels: Samples, dipoles: Matrix, outside: Matrix
) -> Matrix:
    """`modelled`, with each dipole's power moved from its band's level to fit the EEG `outside`.

    Each step multiplies a power by what its dipole's beamformer measures over what it expects.
    """
    located = []
    for measured, model, level in zip(varying, modelled, levels, strict=True):
        # Whitened by the model, single precision is enough, and twice as fast.
        whitener = np.linalg.solve(np.linalg.cholesky(outside.T @ model @ outside), outside.T)
        seen = (np.sqrt(level) * whitener @ dipoles).astype(np.float32)
        own = (whitener @ measured @ whitener.T).astype(np.float32)
        shares = np.ones(dipoles.shape[1], np.float32)
        for _ in range(LOCATING_STEPS):
            precision = np.linalg.inv(np.eye(len(own)) + seen * (shares - 1) @ seen.T)
            filters = precision.astype(np.float32) @ seen
            found, expected = (np.einsum("dp,dp->p", x, filters) for x in (own @ filters, seen))
            shares *= found / expected
        located.append(model + dipoles * (level * (shares - 1)) @ dipoles.T)
    return np.array(located)


def _filters(covariance: Matrix, maps: Matrix, outside: Matrix) -> Matrix:
    """Columns that pass each map whole, and cancel what lies `outside` predicts of it."""
    across = outside.T @ covariance
    return np.asarray(maps - outside @ np.linalg.solve(across @ outside, across @ maps))


def _pooled(varying: Matrix, maps: Matrix, outside: Matrix) -> Matrix:
    """All bands together, each weighted by how little artifact hides its EEG."""
    weights = WIDTHS_HZ * ARTIFACT_BANDS
    for _ in range(2):
        filters = _filters(np.tensordot(weights, varying, 1), maps, outside)
        weights = WIDTHS_HZ / np.sum(varying @ filters * filters, axis=(1, 2))
        weights[[0, -1]] = 0  # drift, and noise
    return np.tensordot(weights, varying, 1)


def _split(
    maps: Matrix,
    outside: Matrix,
    pooled: Matrix,
    measured: Matrix,
    modelled: Matrix,
    located: Matrix,
    expected: Matrix,
    samples: float,
) -> tuple[Matrix, Matrix]:
    """One band's artifact and brain, from what is `measured` there in so many `samples`.

    `modelled` is the head model's brain, and `located` the same with its sources placed. `expected`
    is the mean beat's guess at the artifact.
    """
    size = len(maps)
    own, model, others = (outside.T @ each @ outside for each in (measured, modelled, pooled))
    scale = len(own) / np.trace(np.linalg.solve(model, others))
    prior = HEAD_MODEL_WEIGHT * located + (1 - HEAD_MODEL_WEIGHT) * scale * pooled

    # Modes: the combinations of maps in which the brain's expected part is white, of power 1.
    filters = _filters(prior, maps, outside)
    # EEG with fewer sources than the model has is less flat against it, and is better predicted.
    flatness = generalised_eigh((samples * own + size * model) / (samples + size), model)[0]
    flatness = np.exp(np.log(flatness).mean()) / flatness.mean()
    unpredicted = flatness * filters.T @ modelled @ filters
    powers, modes = generalised_eigh(filters.T @ measured @ filters, unpredicted)
    powers = np.maximum(powers, 1e-9)
    shares = _artifact_shares(powers, _positive_power(expected, filters @ modes))

    # The artifact is noise to this regression, so the more of it, the more the prior counts.
    trust = (1 - shares) * samples / (PRIOR_SAMPLES * size)
    spread, turn = generalised_eigh(own, outside.T @ prior @ outside)
    mixes, across = maps @ modes, (outside @ turn).T
    products = across @ prior @ mixes + trust * (across @ measured @ mixes)
    prediction = turn @ (products / (1 + trust * spread[:, None]))
    filters = mixes - outside @ prediction
    left = np.sum(measured @ filters * filters, axis=0)

    patterns = maps @ np.linalg.inv(modes).T
    spreading = outside + patterns @ prediction.T
    brain = spreading @ (samples * own + size * model) @ spreading.T / (samples + size)
    brain += patterns * np.minimum((1 - shares) * powers, left) @ patterns.T
    return patterns * np.minimum(shares * powers, left) @ patterns.T, brain


def _positive_power(estimate: Matrix, filters: Matrix) -> Samples:
    """Through each filter, of a covariance whose estimate may be negative in places."""
    sizes, axes = np.linalg.eigh(filters.T @ estimate @ filters)
    return np.asarray(axes**2 @ np.maximum(sizes, 1e-3))


def _artifact_shares(powers: Samples, expected: Samples) -> Samples:
    """The likeliest share of each power to be artifact, if `expected` is, and 1 is the brain's.

    Both guesses are taken to be out by a like factor.
    """
    shares = 1 / (1 + np.exp(-np.linspace(-9, 9, 361)))[:, None]
    misfit = np.log(shares * powers / expected) ** 2 + np.log((1 - shares) * powers) ** 2
    return np.asarray(shares[misfit.argmin(axis=0), 0])
