"""The likeliest dipoles in one window.

`moments`, of shape (bin, real and imaginary, 3, place), are the window through the background's
precision and then through each place's three maps. `grams`, of shape (bin, place, 3, 3), are their
covariances when there is only background.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from quietbore.artifacts.pulse.spatial import Matrix
from quietbore.core.block import Samples
from quietbore.util.jit import kernel

Singles = NDArray[np.float32]

CANDIDATES = 24  # places that score best with a free orientation, and are looked at closely


def place_whiteners(grams: Matrix) -> Singles:
    """The lower triangle of each gram's Cholesky factor, of shape (bin, 6, place)."""
    rows, columns = np.tril_indices(3)
    factors = np.linalg.cholesky(grams)[..., rows, columns]
    factors[..., rows == columns] **= -1  # the diagonal is divided by
    return np.ascontiguousarray(factors.swapaxes(1, 2), np.float32)


def best_sources(
    moments: Singles, grams: Matrix, whiteners: Singles, least: float = 0.0
) -> tuple[NDArray[np.intp], Matrix, Samples]:
    """The likeliest places, the likeliest orientation at each, and its log likelihood ratio.

    There are none if no ratio can reach `least`, as in most windows.
    """
    # The kernels are plain loops on given arrays: NumPy's functions take many seconds to compile.
    powers, scores = np.zeros(grams.shape[:2], np.float32), np.zeros(grams.shape[1], np.float32)
    if _score_places(moments, whiteners, powers, scores) < least:
        return np.zeros(0, np.intp), np.zeros((0, 3)), np.zeros(0)
    places = np.argsort(-scores)[:CANDIDATES]
    signal, noise = np.zeros((2, len(places), 3, 3))
    _add_covariances(moments, grams, powers, places, signal, noise)
    orientations, ratios = np.zeros((len(places), 3)), np.zeros(len(places))
    _orient(moments, grams, places, np.linalg.solve(noise, signal), orientations, ratios)
    return places, orientations, ratios


@kernel(nogil=True)
def _score_places(moments: Singles, whiteners: Singles, powers: Singles, scores: Singles) -> float:
    """Returns the highest ratio with a free orientation in each bin, which no fixed one passes."""
    bins, count = powers.shape
    for number in range(bins):
        w, total = whiteners[number], powers[number]
        for part in range(2):
            m = moments[number, part]
            for place in range(count):
                x = m[0, place] * w[0, place]
                y = (m[1, place] - w[1, place] * x) * w[2, place]
                z = (m[2, place] - w[3, place] * x - w[4, place] * y) * w[5, place]
                total[place] += x * x + y * y + z * z
        for place in range(count):
            scores[place] += max(total[place] - 3, 0)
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
    moments: Singles,
    grams: Matrix,
    powers: Singles,
    places: NDArray[np.intp],
    signal: Matrix,
    noise: Matrix,
) -> None:
    for row in range(len(places)):
        place = places[row]
        for number in range(len(grams)):  # each bin counts by how much of it stands out
            gram, power = grams[number, place], powers[number, place] + 1e-9
            weight = max(1 - 2 / power, 1e-9) / (gram[0, 0] + gram[1, 1] + gram[2, 2])
            for i in range(3):
                for j in range(3):
                    noise[row, i, j] += weight * power * gram[i, j]
                    for part in range(2):
                        weighted = weight * moments[number, part, i, place]
                        signal[row, i, j] += weighted * moments[number, part, j, place]


@kernel(nogil=True)
def _orient(
    moments: Singles,
    grams: Matrix,
    places: NDArray[np.intp],
    products: Matrix,
    orientations: Matrix,
    ratios: Samples,
) -> None:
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
        for number in range(len(grams)):
            gram, variance, real, imaginary = grams[number, place], 1e-300, 0.0, 0.0
            for k in range(3):
                along = orientations[row, k]
                variance += along * (x * gram[0, k] + y * gram[1, k] + z * gram[2, k])
                real += along * moments[number, 0, k, place]
                imaginary += along * moments[number, 1, k, place]
            excess = max((real * real + imaginary * imaginary) / variance, 1.0)
            ratios[row] += excess - 1 - math.log(excess)
