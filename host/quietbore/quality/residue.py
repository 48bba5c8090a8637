"""What is left of a repeating artifact, against what EEG alone would give."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from quietbore.core.block import Samples
from quietbore.dsp.harmonics import FLANK_BINS, LINE_BINS

SIGMAS = 3  # by which a figure must exceed chance to count
LEAST_BEATS, SURROGATES = 15, 40
TYPICAL_SHARE = 0.9  # of the heart cycles; blinks and spikes are in the rest


class Residue(NamedTuple):
    """In µV. `excess` is what is beyond chance, and 0 if chance can explain the difference."""

    microvolts: float
    chance_microvolts: float
    excess_microvolts: float


def at_harmonics(spectra: Samples, lines: NDArray[np.intp]) -> Residue | None:
    """The rms within 1 Hz of the lines. Chance is the rms in as much of the spectrum beside them.

    `spectra` are µV² in each bin, of shape (frame, bin).
    """
    if len(spectra) < 2 or not len(lines):
        return None
    within, below, above = (
        spectra[:, lines[:, None] + offsets].mean(axis=2).sum(axis=1) * len(LINE_BINS)
        for offsets in (LINE_BINS, *np.split(FLANK_BINS, 2))
    )
    # The two flanks differ by chance alone, and a broadband burst lifts both.
    scatter = (above - below).std(ddof=1) / np.sqrt(len(within))
    return _residue(within.mean(), (below + above).mean() / 2, scatter, root=2)


def locked_to_beats(cycles: Samples) -> Residue | None:
    """How far the EEG's power rises and falls with the heart cycle, as a voltage.

    `cycles` are µV², of shape (beat, time from the beat). The average of the signal itself would
    not do: a method that subtracts it leaves none, however much the beats vary. Chance is the same
    figure with each cycle turned by a random time.
    """
    if len(cycles) < LEAST_BEATS or cycles.shape[1] < 4:
        return None
    peaks = cycles.max(axis=1)
    cycles = cycles[peaks <= np.quantile(peaks, TYPICAL_SHARE)]
    beats, length = cycles.shape
    turned = sliding_window_view(np.hstack([cycles, cycles]), length, axis=1)
    turns = np.random.default_rng(0).integers(length, size=(SURROGATES, beats))
    chance = np.array([turned[np.arange(beats), turn].mean(axis=0).var() for turn in turns])
    return _residue(cycles.mean(axis=0).var(), chance.mean(), chance.std(), root=4)


def _residue(found: float, chance: float, scatter: float, *, root: int) -> Residue:
    excess = found - chance if found - chance > SIGMAS * scatter else 0
    return Residue(*(round(float(each) ** (1 / root), 2) for each in (found, chance, excess)))
