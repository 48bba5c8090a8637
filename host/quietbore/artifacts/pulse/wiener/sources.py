"""The sources that the filter expects of the brain, and those that the scan looks for."""

from __future__ import annotations

import numpy as np

from quietbore.artifacts.pulse.spatial import Matrix
from quietbore.artifacts.pulse.wiener.spectra import CENTRES_HZ, Spectra
from quietbore.dsp.eigen import generalised_eigh
from quietbore.dsp.head_model import HeadModel

PLACEMENT_ERROR = 0.08  # of a map's size: what 4 mm of error in each electrode's place gives
MEASURED_ERROR = 0.44  # the same, for maps taken from the EEG; less leaves more artifact
EYE_PLACES = [(0.33, y, z) for y in (0.65, 0.75, 0.85) for z in (-0.3, -0.45, -0.6)]  # head radii
REFERENCE_POWER = 3.0  # against an electrode's; its place is not known, so it is not relied on


def source_covariance(head: HeadModel) -> Matrix:
    """Of independent dipoles all through the brain, with a mean variance near 1."""
    return head.covariance(PLACEMENT_ERROR)


def measured_sources(spectra: Spectra) -> Matrix:
    """What stands in for `source_covariance` where the electrodes have no known places.

    It is the geometric mean of the EEG's own covariances below the artifact's bands and above
    them. Some artifact is in both, so it is trusted less than a head model.
    """
    slow, fast = (
        np.tensordot(bands / spectra.noise_levels, spectra.varying, 1)
        for bands in (CENTRES_HZ < 2, (CENTRES_HZ >= 19) & (CENTRES_HZ < 45))
    )
    ratios, filters = generalised_eigh(slow, fast)
    mean = fast @ filters * np.sqrt(np.abs(ratios)) @ filters.T @ fast
    return np.asarray(mean / np.mean(np.diag(mean)) + MEASURED_ERROR**2 * np.eye(len(mean)))


def eye_fields(head: HeadModel) -> Matrix:
    """Maps of like dipoles in both eyes, of shape (channel, guess at their place, 3).

    The eyes lie outside the skull, so their field is that of an even medium.
    """
    eyes = np.array([[[-x, y, z], [x, y, z]] for x, y, z in EYE_PLACES])
    offsets = head.electrodes[:, None, None] - eyes
    fields = offsets / np.linalg.norm(offsets, axis=3, keepdims=True) ** 3
    return np.asarray(np.nan_to_num(fields.sum(axis=2)))


def local_fields(maps: Matrix, covariance: Matrix) -> Matrix:
    """For each channel, its column of `maps` and those of the two channels most like it.

    `covariance` is of shape (channel, channel). The result is of shape (row, channel, 3).
    """
    variances = np.diag(covariance)
    distances = variances[:, None] + variances - 2 * covariance
    return maps[:, np.argsort(distances, axis=1, kind="stable")[:, :3]]
