"""Finding a brain event in a short window, so that the filter can leave it alone.

A filter that is best for the ongoing EEG bends a spike, whose map it does not expect. Each window
is whitened against the EEG and the artifact, and scanned for one source that stands out. That
source is taken out of the filter's input: it passes whole, and the artifact is still removed.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from quietbore.artifacts.pulse.spatial import Matrix
from quietbore.artifacts.pulse.wiener.spectra import CENTRES_HZ, WIDTHS_HZ, band_weights
from quietbore.core.block import Samples
from quietbore.util.jit import kernel

Singles = NDArray[np.float32]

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
CANDIDATES = 24  # places that score best with a free orientation, and are looked at closely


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
        self._plain: tuple[float, Matrix, Matrix] | None = (
            None  # the last plain event's ratio first
        )
        self._plain_age = 0
        sources = sources / np.sqrt(np.sum(sources**2, axis=(0, 2), keepdims=True) + 1e-30)
        self._sources = sources.transpose(0, 2, 1).copy()
        weights = 8 * WIDTHS_HZ * np.sin(np.pi * CENTRES_HZ * 1.5 * CAUSAL_HOP_SECONDS) ** 2
        weights[CENTRES_HZ > 20] = 4 * WIDTHS_HZ[CENTRES_HZ > 20]
        leap_root = np.linalg.cholesky(size * np.tensordot(weights, background, 1))
        self.leap_whitener = np.linalg.inv(leap_root).T
        levels = np.einsum("bii->b", background)[:, None, None] / size
        background = background + 1e3 * levels * (ignored @ ignored.T)
        bins = np.tensordot(window.band_shares, background, 1)
        flat = self._sources.reshape(size, -1)
        steering = (np.linalg.inv(bins) @ flat).reshape(-1, size, 3, places)
        gram = np.einsum("fdip,djp->fpij", steering, self._sources)
        gram += (1e-6 * np.einsum("fpii->fp", gram) + 1e-30)[..., None, None] * np.eye(3)
        self._roots = np.linalg.cholesky(gram)
        steering = np.einsum("fpij,fdjp->fdip", np.linalg.inv(self._roots), steering)
        self._steering = np.ascontiguousarray(steering, np.float32).reshape(len(bins), size, -1)
        # A source's time course is read with the filter that is best where the artifact is strong.
        weights = WIDTHS_HZ * (CENTRES_HZ >= 2) * (CENTRES_HZ < 12) / _weakest(background)
        self._precision = np.linalg.inv(np.tensordot(weights, background, 1))

    def event(self, bins: Matrix) -> tuple[Matrix, Matrix] | None:
        """Filters and maps, such that `x @ filters @ maps.T` is the event's part of `x`, if any.

        `bins` is the window after `ScanWindow.kernel`, of shape (bin, 2, dimension). Windows must
        come in order, a hop apart.
        """
        # Row by row, since a matrix product would first copy all the steering.
        white = (bins.astype(np.float32)[:, :, None] @ self._steering[:, None])[:, :, 0]
        places, orientations, ratios = best_sources(white, self._roots, THRESHOLD / 2)
        best = float(ratios.max()) if len(ratios) else 0.0
        self._plain_age += 1
        if self._plain_age > self._lasting:
            self._plain = None
        if best < THRESHOLD / 2:
            return self._plain[1:] if self._plain else None
        presence = 1 / (1 + (THRESHOLD / best) ** 4)
        weights = np.exp((ratios - best) / (TEMPERATURE + MODEL_ERROR * best))
        maps = np.sum(self._sources[..., places] * orientations.T, axis=1)
        filters = self._precision @ maps
        filters *= presence * weights / weights.sum() / np.sum(filters * maps, axis=0)
        if best > max(PLAIN_RATIO, self._plain[0] if self._plain else 0):
            self._plain, self._plain_age = (best, filters, maps), 0
        elif self._plain and best < PLAIN_RATIO:
            return self._plain[1:]
        return filters, maps


def best_sources(
    white: Singles, roots: Matrix, least: float = 0.0
) -> tuple[NDArray[np.intp], Matrix, Samples]:
    """The likeliest places, the likeliest orientation at each, and its log likelihood ratio.

    `white` has the three whitened moments at each place, of shape (bin, 2, 3 * place). `roots`
    undo the whitening, and are of shape (bin, place, 3, 3). There are none if no ratio can reach
    `least`, as in most windows.
    """
    # The kernels are plain loops on given arrays: NumPy's functions take many seconds to compile.
    powers, scores = np.zeros(roots.shape[:2], np.float32), np.zeros(roots.shape[1], np.float32)
    if _score_places(white, powers, scores) < least:
        return np.zeros(0, np.intp), np.zeros((0, 3)), np.zeros(0)
    places = np.argsort(-scores)[:CANDIDATES]
    signal, noise = np.zeros((2, len(places), 3, 3))
    _add_covariances(white, roots, powers, places, np.empty((2, 3)), signal, noise)
    orientations, ratios = np.zeros((len(places), 3)), np.zeros(len(places))
    _orient(white, roots, places, np.linalg.solve(noise, signal), orientations, ratios)
    return places, orientations, ratios


@kernel(nogil=True)
def _score_places(white: Singles, powers: Singles, scores: Singles) -> float:
    """Returns the highest ratio with a free orientation in each bin, which no fixed one passes."""
    bins, count = powers.shape
    for number in range(bins):
        for part in range(6):
            moments = white[number, part // 3, part % 3 * count :]
            for place in range(count):
                powers[number, place] += moments[place] * moments[place]
        for place in range(count):
            scores[place] += max(powers[number, place] - 3, 0)
    highest = 0.0
    for place in range(count):
        excess, product = 0.0, 1.0
        for number in range(bins):
            power = max(powers[number, place], 1.0)
            excess, product = excess + power - 1, product * power
        if excess > highest:
            highest = max(highest, excess - math.log(product))
    return highest


@kernel(nogil=True)
def _add_covariances(
    white: Singles,
    roots: Matrix,
    powers: Singles,
    places: NDArray[np.intp],
    moment: Matrix,
    signal: Matrix,
    noise: Matrix,
) -> None:
    bins, count = powers.shape
    for row in range(len(places)):
        place = places[row]
        for number in range(bins):  # each bin counts by how much of it stands out
            root, power, size = roots[number, place], powers[number, place] + 1e-9, 0.0
            for i in range(3):
                moment[0, i] = moment[1, i] = 0.0
                for k in range(3):
                    size += root[i, k] * root[i, k]
                    moment[0, i] += root[i, k] * white[number, 0, k * count + place]
                    moment[1, i] += root[i, k] * white[number, 1, k * count + place]
            weight = max(1 - 2 / power, 1e-9) / size
            for i in range(3):
                for j in range(3):
                    signal[row, i, j] += weight * (
                        moment[0, i] * moment[0, j] + moment[1, i] * moment[1, j]
                    )
                    for k in range(3):
                        noise[row, i, j] += weight * power * root[i, k] * root[j, k]


@kernel(nogil=True)
def _orient(
    white: Singles,
    roots: Matrix,
    places: NDArray[np.intp],
    products: Matrix,
    orientations: Matrix,
    ratios: Samples,
) -> None:
    bins, count = roots.shape[:2]
    for row in range(len(places)):
        place, product, first = places[row], products[row], 0
        for i in range(1, 3):
            first = i if product[i, i] > product[first, first] else first
        x, y, z = product[0, first], product[1, first], product[2, first]
        for _ in range(3):  # the power method
            size = max(abs(x), abs(y), abs(z)) + 1e-300
            for i in range(3):
                along = product[i, 0] * x + product[i, 1] * y + product[i, 2] * z
                orientations[row, i] = along / size
            x, y, z = orientations[row, 0], orientations[row, 1], orientations[row, 2]
        for number in range(bins):
            root, variance, real, imaginary = roots[number, place], 1e-300, 0.0, 0.0
            for k in range(3):
                along = x * root[0, k] + y * root[1, k] + z * root[2, k]
                variance += along * along
                real += along * white[number, 0, k * count + place]
                imaginary += along * white[number, 1, k * count + place]
            excess = max((real * real + imaginary * imaginary) / variance, 1.0)
            ratios[row] += excess - 1 - math.log(excess)


def _weakest(densities: Matrix) -> Samples:
    return np.asarray(np.median(np.linalg.eigvalsh(densities), axis=1))
