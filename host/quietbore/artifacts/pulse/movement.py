"""Finding head movements, whose artifact is too large to be removed."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from quietbore.artifacts.pulse.cycles import MIN_CYCLES, OVERLAP_SECONDS, Cycle, mean_cycle
from quietbore.artifacts.pulse.history import Samples32
from quietbore.core.block import Samples
from quietbore.core.diagnostics import BadSpan
from quietbore.dsp import signal
from quietbore.dsp.iir import IirFilter

# A movement is slower than the pulse, so a small one shows first in the lowest band. The highest
# holds the muscle and vibration that outlast it; it prolongs a movement, but starts none.
BANDS_HZ = (0.5, 2.0), (0.5, 12.0), (20.0, 45.0)
SMOOTHING_SECONDS = 0.1
MAX_MAPS = 3  # a rigid head turns about three axes
MIN_LOCKED_SHARE = 0.3  # of a map's power, for it to be the head's and not the EEG's
SIZE_RATIO = 2.0  # to the usual beat's peak; a premature beat can reach 1.6
MIN_MICROVOLTS = 20.0  # rms over the channels; the filter deals with less
MIN_EXPLAINED = 0.94  # of the power, by the head's maps; a seizure or a blink fits them less well
MARGIN_SECONDS = 0.85  # a movement starts and ends too gently to be seen
REFIT_SECONDS = 10


class MovementDetector:
    """A head that moves gives the pulse artifact's own scalp maps, at several times the size."""

    def __init__(self, rate: float, channels: int) -> None:
        self._rate, self._margin = rate, round(MARGIN_SECONDS * rate)
        self._bands = [
            IirFilter(signal.butter(2, band, "band", fs=rate, output="sos"), channels)
            for band in BANDS_HZ
        ]
        pole = math.exp(-1 / (SMOOTHING_SECONDS * rate))
        self._smoother = IirFilter(np.array([[1 - pole, 0, 0, 1, -pole, 0]]), 2 * len(BANDS_HZ))
        self._maps = np.zeros((channels, 0))
        self._used = np.ones(channels)
        self._limits = np.full(len(BANDS_HZ), math.inf)
        self._fitted_at = -math.inf
        self._spans: list[list[int]] = []  # the first sample that was seen to move, and the last

    def update(self, position: int, cycles: Sequence[Cycle]) -> None:
        """Learn the maps, and the size of a usual beat in them."""
        if position < self._fitted_at + REFIT_SECONDS * self._rate or len(cycles) < MIN_CYCLES:
            return
        self._fitted_at = position
        cycles = sorted(sorted(cycles, key=lambda c: abs(c.beat - position))[:30], key=_beat)
        self._used = (np.mean([cycle.valid for cycle in cycles], axis=0) > 0.5).astype(float)
        overlap = round(OVERLAP_SECONDS * self._rate)
        parts = [cycle.samples[:-overlap] for cycle in cycles]
        starts = np.cumsum([0, *map(len, parts[:-1])])
        mean = mean_cycle(cycles)[: int(np.median(list(map(len, parts))))]
        step = max(int(self._rate / 50), 1)
        few = np.vstack([part[-at % step :: step] for part, at in zip(parts, starts, strict=True)])
        changes, locked = np.diff(few * self._used, axis=0), np.diff(mean[::step], axis=0)
        powers, maps = np.linalg.eigh(changes.T @ changes / len(changes))
        follows = np.mean((locked @ maps) ** 2, axis=0) > MIN_LOCKED_SHARE * powers
        count = min(MAX_MAPS, int(self._used.sum()) // 4)
        self._maps = maps[:, ::-1][:, :count][:, follows[::-1][:count]]
        smoothed = IirFilter(self._smoother.sections, len(BANDS_HZ))(self._band_powers(parts))
        self._limits = SIZE_RATIO**2 * np.median(np.maximum.reduceat(smoothed, starts), axis=0)
        self._limits[:-1] = np.maximum(self._limits[:-1], MIN_MICROVOLTS**2 * self._used.sum())

    def _band_powers(self, parts: Sequence[Samples32]) -> Samples:
        """Of shape (time, band): in the maps, or on all channels for the highest band."""
        maps = self._used[:, None] * self._maps
        *slow, fast = (band_pass.sections for band_pass in self._bands)
        courses = np.vstack([part @ maps for part in parts])
        powers = [np.square(IirFilter(each, maps.shape[1])(courses)).sum(axis=1) for each in slow]
        band_pass = IirFilter(fast, len(maps))  # a part at a time, which stays in the cache
        waves = (band_pass(part.astype(float)) for part in parts)
        powers.append(np.concatenate([np.square(each) @ self._used for each in waves]))
        return np.column_stack(powers)

    def moving(self, start: int, samples: Samples) -> NDArray[np.bool_]:
        """Which samples fall in a movement, or in the margin after one, from the past alone."""
        waves = np.array([band_pass(samples) for band_pass in self._bands])
        powers = np.concatenate([np.square(waves @ self._maps).sum(axis=2), waves**2 @ self._used])
        powers, bands = self._smoother(powers.T), len(BANDS_HZ)
        inside, total = powers[:, :bands], powers[:, bands:]
        if np.count_nonzero(np.maximum(inside, total) > self._limits):
            self._extend_spans(start, inside, total)
        mask = np.zeros(len(samples), bool)
        for first, stop in reversed(self._spans):
            if stop + self._margin <= start:
                break
            mask[max(first - start, 0) : stop + self._margin - start] = True
        return mask

    def _extend_spans(self, start: int, inside: Samples, total: Samples) -> None:
        is_large = (inside > self._limits) & (inside > MIN_EXPLAINED * total)
        turning = np.asarray(is_large[:, :-1].any(axis=1))
        for row in np.flatnonzero(turning | (total[:, -1] > self._limits[-1])).tolist():
            if self._spans and start + row <= self._spans[-1][1] + self._margin:
                self._spans[-1][1] = start + row + 1
            elif turning[row]:
                self._spans.append([start + row, start + row + 1])

    def spans(self, length: int) -> list[BadSpan]:
        """The movements in the first `length` samples, with a margin on both sides."""
        joined: list[list[int]] = []
        for first, stop in self._spans:
            if not joined or first - self._margin > joined[-1][1]:
                joined.append([max(first - self._margin, 0), stop])
            joined[-1][1] = min(stop + self._margin, length)
        return [BadSpan("movement", a / self._rate, (b - a) / self._rate) for a, b in joined]


def _beat(cycle: Cycle) -> float:
    return cycle.beat
