"""Filtering a whole array along one axis."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np

from quietbore.core.block import Samples
from quietbore.dsp.iir import IirFilter
from quietbore.util.lazy import fft


def sosfilt(sos: Samples, samples: Samples, axis: int = -1, zi: Samples | None = None) -> Any:
    """The filtered samples, and the last state too if `zi` gives the first."""
    rows = np.moveaxis(samples, axis, 0)
    channels, state_axis = int(np.prod(rows.shape[1:])), axis % samples.ndim + 1
    iir = IirFilter(sos, channels)
    if zi is not None:
        iir.state[:] = np.moveaxis(zi, state_axis, 1).reshape(iir.state.shape)
    filtered = np.moveaxis(iir(rows.reshape(len(rows), channels)).reshape(rows.shape), 0, axis)
    if zi is None:
        return filtered
    return filtered, np.moveaxis(iir.state.reshape(len(sos), 2, *rows.shape[1:]), 1, state_axis)


def sosfilt_zi(sos: Samples) -> Samples:
    """The state, of shape (section, 2), in which an input of 1 leaves the filter for good."""
    outputs = np.cumprod(sos[:, :3].sum(axis=1) / sos[:, 3:].sum(axis=1))
    inputs = np.r_[1, outputs[:-1]]
    terms = sos[:, 1:3] * inputs[:, None] - sos[:, 4:] * outputs[:, None]
    return np.column_stack([terms.sum(axis=1), terms[:, 1]])


def sosfiltfilt(
    sos: Samples,
    samples: Samples,
    axis: int = -1,
    padtype: Literal["odd", "even"] = "odd",
    padlen: int | None = None,
) -> Samples:
    """Forwards and backwards, with `padlen` samples reflected at each end."""
    if padlen is None:
        padlen = 3 * (2 * len(sos) + 1 - int((sos[:, [2, 5]] == 0).sum(axis=0).min()))
    rows = np.moveaxis(samples, axis, 0)
    if len(rows) <= padlen:
        raise ValueError(f"{len(rows)} samples are too few to reflect {padlen}")
    ends = (padlen, padlen), (0, 0)
    padded = np.pad(rows.reshape(len(rows), -1), ends, "reflect", reflect_type=padtype)
    iir, steady = IirFilter(sos, padded.shape[1]), sosfilt_zi(sos)[:, :, None]
    for _ in range(2):
        iir.state[:] = steady * padded[0]
        padded = iir(padded)[::-1]
    return np.moveaxis(padded[padlen : padlen + len(rows)].reshape(rows.shape), 0, axis)


def fftconvolve(
    first: Samples, second: Samples, mode: Literal["full", "same", "valid"], axes: int
) -> Samples:
    """Real arrays convolved along the one axis `axes`, and broadcast along the others."""
    if not (first.size and second.size):
        return np.zeros(0)
    one, other = first.shape[axes], second.shape[axes]
    full = one + other - 1
    size = fft.next_fast_len(full, real=True)
    product = fft.rfft(first, size, axes) * fft.rfft(second, size, axes)
    kept = {"full": full, "same": one, "valid": abs(one - other) + 1}[mode]
    rows = np.moveaxis(fft.irfft(product, size, axes), axes, 0)
    return np.moveaxis(rows[(full - kept) // 2 :][:kept], 0, axes)
