"""The filter's weights, from the model of artifact and brain."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from quietbore.artifacts.pulse.spatial import Matrix
from quietbore.artifacts.pulse.wiener.laguerre import LaguerreBank
from quietbore.artifacts.pulse.wiener.model import SignalModel
from quietbore.artifacts.pulse.wiener.spectra import CENTRES_HZ, Spectra, band_weights
from quietbore.core.block import Samples
from quietbore.dsp.eigen import generalised_eigh

PRIOR_WEIGHT = 0.03  # of sources not yet seen, against the ongoing EEG: less distortion, more error
GAMMA_COST = 10.0  # of touching the top band; less lets a causal filter add noise there
# With little to learn from, the head model counts for more, and a share of the EEG is taken to lie
# on single electrodes. More bends the brain's signal less, and leaves more artifact.
SHORT_SECONDS, SHORT_PRIOR_WEIGHT, SHORT_OWN_SHARE = 20.0, 0.7, 0.045
PRICED_LOSS = 0.122  # the share of the EEG lost, at which the usual `keep_eeg` asks a price of 1
STEEPNESS = 5  # the power of the loss in the price; less lets some subjects lose over 15%
# Until its beat is known the whole artifact falls to the filter, and hides the EEG from the model.
# More is then lost than the model expects, by this share.
LATE_EXCESS = 0.55
# The same for a filter that is fitted to the very samples that it cleans, as it is offline.
OFFLINE_EXCESS = 0.35
TEST_BAND_HZ = 1.0, 30.0  # of the test signals, which have equal power in each octave


@dataclass(frozen=True)
class Design:
    """A filter that estimates the time courses of the model's maps.

    Attributes
    ----------
    weights
        On the bank's outputs, of shape (filter, dimension, 2 * map): for diastole, then systole.
    systole
        The share of the latter, at each sample from the R peak on.
    mean_weights
        Those of a purely spatial filter with the same mean gain over `TEST_BAND_HZ`.
    eeg_kept
        The share of the ongoing EEG above 1 Hz that the model expects to pass.
    """

    weights: Matrix
    systole: Samples
    mean_weights: Matrix
    eeg_kept: float


def design_filter(
    model: SignalModel,
    spectra: Spectra,
    bank: LaguerreBank,
    rate: float,
    keep_eeg: float,
    *,
    placed: bool,
) -> Design:
    """The Wiener filter, with a price on the EEG that it takes.

    The price rises with the share that is lost, and with `keep_eeg`. At 0 it is lowest, and the
    error is least. At a price of 1, whatever holds more EEG than artifact is left alone. `placed`
    says that the model's prior is a head model's, and not taken from the recording.
    """
    hertz = np.unique(np.r_[np.arange(0, 50, 0.1), np.geomspace(50, rate / 2, 60)])
    widths = np.gradient(hertz)
    shares, responses = band_weights(hertz) * widths, bank.responses(hertz)
    overlaps = ((shares[:, None] * responses) @ responses.conj().T).real  # (band, filter, filter)

    def covariance(densities: Matrix) -> Matrix:
        """Of the bank's outputs."""
        blocks = np.tensordot(overlaps, densities, (0, 0)).transpose(0, 2, 1, 3)
        return blocks.reshape(bank.size * len(model.maps), -1)

    def correlation(densities: Matrix, shares: Matrix) -> Matrix:
        """Of the bank's outputs with the input along each map."""
        products = np.tensordot((responses @ shares.T).real, densities @ model.maps, 1)
        return products.reshape(-1, model.maps.shape[1])

    # Nothing is removed from the lowest band, which holds the electrodes' drift.
    artifact = model.artifact * (CENTRES_HZ > 0)[:, None, None]
    to_remove, target = covariance(artifact), correlation(artifact, shares)
    costs = np.where(CENTRES_HZ[-1] > CENTRES_HZ, 1, GAMMA_COST)[:, None, None]
    short = 1 / (1 + (spectra.seconds / SHORT_SECONDS) ** 6)
    levels = np.einsum("bii->b", model.brain)[:, None, None] / len(model.maps)
    unseen = (PRIOR_WEIGHT + short * SHORT_PRIOR_WEIGHT * placed) * model.prior
    unseen += short * SHORT_OWN_SHARE * levels * np.eye(len(model.maps))
    to_keep = covariance(costs * (model.brain + unseen))
    counted = shares * (hertz >= TEST_BAND_HZ[0]) * (hertz <= CENTRES_HZ[-1])
    loss = correlation(model.brain, counted) / (counted.sum(1) @ np.einsum("bii->b", model.brain))

    # The artifact lies in a small space, in which the filter is a gain on each of a few axes.
    span = np.kron(np.eye(bank.size), model.maps)
    whitened = np.linalg.solve(to_keep + 1e-12 * np.diag(np.diag(to_keep)), span)
    gram = span.T @ whitened
    ratios, axes = generalised_eigh(gram @ span.T @ to_remove @ span @ gram, gram)
    filters, wanted = whitened @ axes, axes.T @ gram @ span.T @ target

    # The artifact is stronger in systole, so there is a filter for each extreme of the cycle.
    profile = spectra.profile
    scales = np.array([profile.min(), profile.max() + 1e-6])[:, None]
    systole = (1 / scales[0] - 1 / profile) / (1 / scales[0] - 1 / scales[1])
    ratios, prices = scales * np.maximum(ratios, 1e-12), np.r_[0, np.geomspace(0.01, 1e4, 600)]
    gains = scales * np.maximum(1 - prices[:, None, None] / ratios, 0) / (ratios + 1)
    mean_gains = [1 - systole.mean(), systole.mean()] @ gains
    losses = mean_gains @ np.sum(filters.T @ loss * wanted, axis=1)
    losses *= 1 + (OFFLINE_EXCESS if bank.lag else LATE_EXCESS * spectra.late_share)
    asked = (keep_eeg / (1 - keep_eeg) * losses / PRICED_LOSS) ** STEEPNESS
    if bank.lag:  # the error is least at about the price that makes up for that excess
        asked = np.maximum(asked, OFFLINE_EXCESS / (2 + OFFLINE_EXCESS))
    chosen = np.argmax(np.append(prices[:-1] >= asked[:-1], True))
    low, high, mean = (
        (filters * each @ wanted).reshape(bank.size, len(model.maps), -1)
        for each in (*gains[chosen], mean_gains[chosen])
    )

    tested = widths / np.maximum(hertz, 1) * (hertz >= TEST_BAND_HZ[0]) * (hertz <= TEST_BAND_HZ[1])
    mean_weights = np.tensordot(responses.real @ tested / tested.sum(), mean, 1)
    return Design(np.dstack([low, high]), systole, mean_weights, float(1 - losses[chosen]))
