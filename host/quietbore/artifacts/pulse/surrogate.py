"""The surrogate method: the artifact's maps and a stand-in for the brain, fitted together.

After Berg and Scherg, Electroencephalogr Clin Neurophysiol 90:229 (1994), with the maps from the
mean beat's principal components as in Rusiniak et al., Front Neurosci 16:842420 (2022).
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from quietbore.artifacts.pulse.cycles import Cycle, mean_cycle
from quietbore.artifacts.pulse.ica.matrix import FilterMatrix
from quietbore.artifacts.pulse.spatial import Channels, Matrix, RefittedFilter
from quietbore.core.diagnostics import Diagnostics
from quietbore.core.layout import Layout
from quietbore.dsp.head_model import LOWEST_SOURCE, MIN_ELECTRODES, lead_field
from quietbore.util.errors import QuietboreError

REGIONAL_SOURCES = 29  # of three dipoles each; fewer leave gaps between them, more change little
SOURCE_ECCENTRICITY = 0.65  # further out protects focal maps better, and deep ones less
REGULARISATION = 0.02  # of a dipole's power; less spares more of the brain, and adds more noise
MIN_VARIANCE = 0.005  # of the mean beat's, for a map to be removed; less takes more of the brain
MIN_REPEATABILITY = 4.0  # of a map's power to that of the mean's own noise; less would take EEG
REFIT_SECONDS = 10  # sooner follows the head more closely; each refit changes the filter a little


class SurrogateFilter(RefittedFilter[FilterMatrix]):
    """Removes what average subtraction leaves in the mean beat's leading maps.

    Each sample is fitted with those maps and with regional sources throughout the brain. Only the
    sources are regularised, so the maps are removed wholly, along with whatever brain signal the
    sources explain less cheaply.

    Parameters
    ----------
    layout
        The rate and channels. Most EEG channels need a position or a standard name.
    count
        How many maps to remove, or None for those that matter to the mean beat.
    preparation, training
        Seconds of usable cycles that a fit needs, and that it takes if there are so many.
    """

    def __init__(
        self, layout: Layout, count: int | None, *, preparation: float, training: float
    ) -> None:
        super().__init__(layout, preparation=preparation, training=training, refit=REFIT_SECONDS)
        if (head := self._head) is None:
            raise QuietboreError(
                'pulse.method "surrogate" needs to know where the electrodes are: at least '
                f"{MIN_ELECTRODES} EEG channels, and half of them, must have a position in the "
                'recording or a 10-10 name such as Fz. Rename them, or use "auto"'
            )
        self._count, self._placed = count, head.placed
        self._dipoles = np.zeros((len(layout.eeg), 3 * REGIONAL_SOURCES))
        self._dipoles[head.placed] = _regional_maps(head.electrodes[head.placed])

    def diagnostics(self) -> Diagnostics:
        found = super().diagnostics()
        if not self._placed.all():
            found.notes.append(
                "Pulse: of unknown place, and so corrected but left out of the surrogate fit: "
                f"{', '.join(self._names[~self._placed])}."
            )
        return found

    def _fit(self, cycles: Sequence[Cycle], channels: Channels) -> FilterMatrix:
        placed = self._placed[channels]
        limit = placed.sum() - 1 if placed.sum() >= MIN_ELECTRODES else 0
        patterns = _leading_maps(cycles, channels, self._count)[:, :limit]
        filters = np.zeros(patterns.shape)
        if patterns.size:
            filters[placed] = _artifact_filters(patterns[placed], self._dipoles[channels[placed]])
        return FilterMatrix(tuple(self._names[channels].tolist()), patterns, filters)

    def _decisions(self, fit: FilterMatrix, channels: Channels) -> dict[str, Any]:
        return {"component_maps": dict(zip(fit.names, fit.patterns.round(2).tolist(), strict=True))}


def _regional_maps(electrodes: Matrix) -> Matrix:
    """Maps of unit norm, of shape (electrode, dipole), for sources on a Fibonacci spiral."""
    number = np.arange(REGIONAL_SOURCES) + 0.5
    height = 1 - (1 - LOWEST_SOURCE) * number / REGIONAL_SOURCES
    across = np.sqrt(1 - height**2) * np.exp(1j * np.pi * (3 - np.sqrt(5)) * number)
    places = SOURCE_ECCENTRICITY * np.column_stack([across.real, across.imag, height])
    maps = lead_field(electrodes, places).reshape(len(electrodes), -1)
    maps -= maps.mean(axis=0)
    return np.asarray(maps / np.linalg.norm(maps, axis=0))


def _leading_maps(cycles: Sequence[Cycle], channels: Channels, count: int | None) -> Matrix:
    """The mean beat's principal maps in microvolts rms, of shape (channel, map), largest first."""
    length = int(np.median([len(cycle.samples) for cycle in cycles]))
    halves = [mean_cycle(cycles[first::2])[:length, channels] for first in (0, 1)]
    even, odd = (half[: min(map(len, halves))] for half in halves)
    _, sizes, maps = np.linalg.svd((even + odd) / 2, full_matrices=False)
    if count is None:
        # The halves' difference holds as much EEG as their mean, and none of what repeats.
        noise = np.sum(((even - odd) / 2 @ maps.T) ** 2, axis=0)
        power = sizes**2
        kept = (power > MIN_VARIANCE * power.sum()) & (power > MIN_REPEATABILITY * noise)
    else:
        kept = np.arange(len(sizes)) < count
    return np.asarray(maps[kept].T * sizes[kept] / np.sqrt(len(even)))


def _artifact_filters(patterns: Matrix, dipoles: Matrix) -> Matrix:
    """The weights that give each pattern's time course in the joint fit, of the same shape.

    A ridge penalty on the dipoles alone makes that fit a generalised least-squares fit of the
    patterns, with the dipoles' covariance as the noise.
    """
    brain = dipoles @ dipoles.T
    # The reference's place is not known. It is taken to carry as much EEG as any electrode.
    brain += np.mean(np.diag(brain)) + REGULARISATION * np.eye(len(brain))
    weighted = np.linalg.solve(brain, patterns)
    return np.asarray(weighted @ np.linalg.pinv(patterns.T @ weighted, hermitian=True))
