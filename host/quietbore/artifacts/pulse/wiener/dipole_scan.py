"""Finding a brain event in a short window, so that the filter can leave it alone.

A filter that is best for the ongoing EEG bends a spike, whose map it does not expect. Each window
is whitened against the EEG and the artifact, and scanned for one source that stands out. That
source is taken out of the filter's input: it passes whole, and the artifact is still removed.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from quietbore.artifacts.pulse.spatial import Matrix
from quietbore.artifacts.pulse.wiener.dipole_fit import best_sources, place_whiteners
from quietbore.artifacts.pulse.wiener.spectra import CENTRES_HZ, WIDTHS_HZ, band_weights
from quietbore.core.block import Samples

CENTRED_SECONDS = 0.384  # offline: holds a spike and its slow wave
CAUSAL_SECONDS, DECAY_SECONDS = 0.25, 0.014  # live: shorter reacts sooner, but is less sensitive
CAUSAL_HOP_SECONDS = 0.008  # longer costs less time, and lets the filter bite into a spike's rise
CAUSAL_FADE_SECONDS = 0.004  # shorter would click; longer lets the filter bite into the spike
HIGHEST_HZ = 32
PREWHITENING_HZ = 2.0  # a first-order high-pass, without which drift would leak into every bin
THRESHOLD = 12.0  # log likelihood ratio at which a source is half exempt; less lets noise count
# The posterior over sources is flattened by this much, and by this share of the best one's log
# likelihood ratio, since neither the head model nor the grid is exact.
TEMPERATURE, MODEL_ERROR = 2.0, 0.05
# A spike's slow wave is too faint to be found by itself, so a plain event's source stays exempt.
PLAIN_RATIO, LASTING_SECONDS = 2 * THRESHOLD, 0.35


@dataclass(frozen=True)
class ScanWindow:
    """Where windows lie, and how each is turned into spectral bins.

    Attributes
    ----------
    hop
        Samples between windows.
    reach
        The window for sample `n * hop` ends this many samples after it. Live that is negative.
    kernel
        Of shape (bin, real and imaginary, sample).
    fade
        Samples over which one window's result gives way to the next.
    band_shares
        The power that a density of 1 in each band gives in each bin, of shape (bin, band).
    lasting
        Hops for which a plain event's source stays exempt.
    """

    hop: int
    reach: int
    kernel: Matrix
    fade: int
    band_shares: Matrix
    lasting: int

    @classmethod
    def of(cls, rate: float, *, live: bool) -> ScanWindow:
        length = round((CAUSAL_SECONDS if live else CENTRED_SECONDS) * rate)
        ages = (np.arange(length) + 0.5) / rate
        phase = np.pi * ages * rate / length
        taper = ages * np.exp(-ages / DECAY_SECONDS) * np.cos(phase / 2) if live else np.sin(phase)
        spacing = 0.8 * rate * np.sum(taper**2) / np.sum(taper) ** 2  # bins are nearly independent
        centres = np.arange(spacing / 2, HIGHEST_HZ, spacing)[:, None]
        waves = np.pad(taper * np.exp(2j * np.pi * centres * ages), [(0, 0), (1, 1)])
        taps = waves[:, 1:] - math.exp(-2 * math.pi * PREWHITENING_HZ / rate) * waves[:, :-1]
        taps /= np.linalg.norm(taps, axis=1, keepdims=True)
        hertz = np.abs(np.fft.fftfreq(8 * length, 1 / rate))
        power = np.abs(np.fft.fft(taps, 8 * length)) ** 2 * rate / (8 * length)
        kernel = np.stack([taps.real, taps.imag], axis=1)[..., ::-1].copy()
        shares = power @ band_weights(hertz).T
        if not live:
            return cls(
                length // 4,
                length // 2,
                kernel,
                length // 4,
                shares,
                round(LASTING_SECONDS * rate / (length // 4)),
            )
        hop, fade = (math.ceil(each * rate) for each in (CAUSAL_HOP_SECONDS, CAUSAL_FADE_SECONDS))
        return cls(hop, -hop, kernel, fade, shares, round(LASTING_SECONDS * rate / hop))

    @property
    def length(self) -> int:
        return self.kernel.shape[2]


class DipoleScan:
    """Scans windows for any of the `sources`, against a `background` of EEG and artifact.

    Parameters
    ----------
    window
        How windows become bins.
    sources
        Of shape (dimension, place, 3): at each place, three maps that a source there combines.
    background
        Cross-spectral densities, of shape (band, dimension, dimension).
    ignored
        Maps of which `sources` say nothing, such as the reference's, of shape (dimension, map).

    Attributes
    ----------
    leap_whitener
        Times this, a change of the background over a hop or two has a squared length near 1.
    """

    def __init__(
        self, window: ScanWindow, sources: Matrix, background: Matrix, ignored: Matrix
    ) -> None:
        size, places, _ = sources.shape
        self._lasting = window.lasting
        # The last plain event's ratio, filters and maps.
        self._plain: tuple[float, Matrix, Matrix] | None = None
        self._plain_age = 0
        sources = sources / np.sqrt(np.sum(sources**2, axis=(0, 2), keepdims=True) + 1e-30)
        self._sources = sources.transpose(1, 2, 0).copy()
        self._maps = sources.transpose(0, 2, 1).reshape(size, -1).astype(np.float32)
        weights = 8 * WIDTHS_HZ * np.sin(np.pi * CENTRES_HZ * 1.5 * CAUSAL_HOP_SECONDS) ** 2
        weights[CENTRES_HZ > 20] = 4 * WIDTHS_HZ[CENTRES_HZ > 20]
        leap_root = np.linalg.cholesky(size * np.tensordot(weights, background, 1))
        self.leap_whitener = np.linalg.inv(leap_root).T
        levels = np.einsum("bii->b", background)[:, None, None] / size
        background = background + 1e3 * levels * (ignored @ ignored.T)
        bins = np.tensordot(window.band_shares, background, 1)
        self._bin_precisions = np.linalg.inv(bins)
        steering = (self._bin_precisions @ sources.reshape(size, -1)).reshape(-1, size, places, 3)
        self._grams = self._sources @ steering.swapaxes(1, 2)
        sizes = np.einsum("fpii->fp", self._grams)[..., None, None]
        self._grams += (1e-6 * sizes + 1e-30) * np.eye(3)
        self._whiteners = place_whiteners(self._grams)
        # A source's time course is read with the filter that is best where the artifact is strong.
        weights = WIDTHS_HZ * (CENTRES_HZ >= 2) * (CENTRES_HZ < 12) / _weakest(background)
        self._precision = np.linalg.inv(np.tensordot(weights, background, 1))

    def event(self, bins: Matrix) -> tuple[Matrix, Matrix] | None:
        """Filters and maps, such that `x @ filters @ maps.T` is the event's part of `x`, if any.

        `bins` is the window after `ScanWindow.kernel`, of shape (bin, 2, dimension). Windows must
        come in order, a hop apart.
        """
        weighted = (bins @ self._bin_precisions).astype(np.float32)
        moments = (weighted.reshape(-1, len(self._maps)) @ self._maps).reshape(len(bins), 2, 3, -1)
        places, orientations, ratios = best_sources(
            moments, self._grams, self._whiteners, THRESHOLD / 2
        )
        best = float(ratios.max()) if len(ratios) else 0.0
        self._plain_age += 1
        if self._plain_age > self._lasting:
            self._plain = None
        if best < THRESHOLD / 2:
            return self._plain[1:] if self._plain else None
        presence = 1 / (1 + (THRESHOLD / best) ** 4)
        weights = np.exp((ratios - best) / (TEMPERATURE + MODEL_ERROR * best))
        maps = np.einsum("pid,pi->dp", self._sources[places], orientations)
        filters = self._precision @ maps
        filters *= presence * weights / weights.sum() / np.sum(filters * maps, axis=0)
        if best > max(PLAIN_RATIO, self._plain[0] if self._plain else 0):
            self._plain, self._plain_age = (best, filters, maps), 0
        elif self._plain and best < PLAIN_RATIO:
            return self._plain[1:]
        return filters, maps


def _weakest(densities: Matrix) -> Samples:
    return np.asarray(np.median(np.linalg.eigvalsh(densities), axis=1))
