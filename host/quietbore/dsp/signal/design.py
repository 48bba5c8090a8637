"""Digital Butterworth filters, by the bilinear transform."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from quietbore.core.block import Samples


def butter(order: int, edges: ArrayLike, btype: str = "low", *, fs: float, output: str) -> Any:
    """Sections if `output` is "sos", or zeros, poles and gain if it is "zpk". `edges` are in Hz."""
    hertz, kind = np.atleast_1d(np.asarray(edges, float)), btype.removesuffix("pass")
    count = {"low": 1, "high": 1, "band": 2, "bandstop": 2}[kind]
    if len(hertz) != count or not (np.diff([0, *hertz, fs / 2]) > 0).all():
        raise ValueError(f"a {btype} filter at {fs:g} Hz cannot have edges at {hertz} Hz")
    warped = np.tan(np.pi * hertz / fs)
    poles = -np.exp(0.5j * np.pi * np.arange(1 - order, order, 2) / order)
    if count == 1:
        poles = poles * warped[0]
        zeros, passed = ([], 0.0) if kind == "low" else ([0.0], np.inf)
    else:
        half, centre = poles * (warped[1] - warped[0]) / 2, np.sqrt(warped.prod())
        root = np.sqrt(half**2 - centre**2)
        poles = np.r_[half + root, half - root]
        zeros, passed = ([0.0], centre) if kind == "band" else ([1j * centre, -1j * centre], 0.0)
    finite = np.repeat(zeros, order)
    digital = np.r_[(1 + finite) / (1 - finite), -np.ones(len(poles) - len(finite))]
    poles = (1 + poles) / (1 - poles)
    unity = np.exp(2j * np.arctan(passed))
    gain = float(np.abs(np.prod(unity - poles) / np.prod(unity - digital)))
    return zpk2sos(digital, poles, gain) if output == "sos" else (digital, poles, gain)


def zpk2sos(zeros: ArrayLike, poles: ArrayLike, gain: float) -> Samples:
    """Second-order sections, of shape (section, 6), from as many zeros as poles."""
    sections = np.hstack([_quadratics(zeros), _quadratics(poles)])
    # Taking them from each end in turn keeps the gain between sections, and so the rounding, low.
    place = np.arange(len(sections))
    sections = sections[np.argsort(np.minimum(place, place[::-1]), kind="stable")]
    sections[0, :3] *= gain
    return sections


def _quadratics(roots: ArrayLike) -> Samples:
    """Real factors, from high frequencies to low, so that each pole meets the zeros near it."""
    roots = np.asarray(roots, complex)
    is_real = np.abs(roots.imag) < 1e-14
    real = np.sort(np.r_[roots[is_real].real, [0.0] * (is_real.sum() % 2)])
    pairs = [(z, z.conjugate()) for z in roots[~is_real] if z.imag > 0] + [*real.reshape(-1, 2)]
    factors = [(1.0, -(a + b).real, (a * b).real) for a, b in pairs]
    return np.array(sorted(factors, reverse=True))
