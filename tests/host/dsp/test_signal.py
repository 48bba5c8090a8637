"""Each stand-in for a function of `scipy.signal` gives SciPy's result."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal as scipy

from quietbore.dsp import signal

NOISE = np.random.default_rng(0).standard_normal((600, 3)) + 5
BANDS = [("low", 40), ("lowpass", 240), ("high", 0.5), ("highpass", 200), ("band", (0.5, 200))]
BANDS += [("bandpass", (8, 12)), ("bandstop", (45, 55)), ("bandstop", (10, 150))]


@pytest.mark.parametrize("order", [1, 2, 3, 4, 8])
@pytest.mark.parametrize(("kind", "edges"), BANDS)
def test_butterworth_filters(order, kind, edges):
    ours, theirs = (m.butter(order, edges, kind, fs=500, output="sos") for m in (signal, scipy))
    for name in "sosfilt", "sosfiltfilt":
        expected = getattr(scipy, name)(theirs, NOISE, axis=0)
        assert_allclose(getattr(signal, name)(ours, NOISE, axis=0), expected, atol=1e-8)


@pytest.mark.parametrize("edges", [(0, 10), (10, 250), (20, 10), 10])
def test_impossible_edges_are_refused(edges):
    with pytest.raises(ValueError, match="edges"):
        signal.butter(2, edges, "band", fs=500, output="sos")


@pytest.mark.parametrize("samples", [NOISE[:, 0], NOISE.T])
def test_state_and_padding(samples):
    sos = scipy.butter(3, 30, fs=500, output="sos")
    assert_allclose(signal.sosfilt_zi(sos), scipy.sosfilt_zi(sos), atol=1e-12)
    state = np.random.default_rng(1).standard_normal((2, *samples.shape[:-1], 2))
    results = (module.sosfilt(sos, samples, zi=state) for module in (signal, scipy))
    for ours, theirs in zip(*results, strict=True):
        assert_allclose(ours, theirs, atol=1e-12)
    options = {"padtype": "even", "padlen": 599}
    expected = scipy.sosfiltfilt(sos, samples, **options)
    assert_allclose(signal.sosfiltfilt(sos, samples, **options), expected)


@pytest.mark.parametrize("mode", ["full", "same", "valid"])
@pytest.mark.parametrize("taps", [1, 8, 9, 600, 701])
def test_convolution(mode, taps):
    weights = np.random.default_rng(taps).standard_normal((taps, 1))
    expected = scipy.fftconvolve(NOISE, weights, mode, 0)
    assert_allclose(signal.fftconvolve(NOISE, weights, mode, 0), expected, atol=1e-10)


@pytest.mark.parametrize("sym", [True, False])
@pytest.mark.parametrize("size", [0, 1, 2, 64, 101])
def test_windows(size, sym):
    assert_allclose(signal.windows.hann(size, sym), scipy.windows.hann(size, sym), atol=1e-14)
    expected = scipy.windows.tukey(size, 0.25, sym)
    assert_allclose(signal.windows.tukey(size, 0.25, sym), expected, atol=1e-14)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"height": 5.5, "distance": 7},
        {"height": NOISE[::-1, 1], "distance": 2.5},
        {"prominence": 2.0},
        {"prominence": 1.5, "wlen": 13},
    ],
)
def test_peaks(options):
    holed = np.where(NOISE[:, 2] > 6.5, np.nan, NOISE[:, 0])
    for values in NOISE[:, 0], NOISE[:, 0].round(), holed, np.zeros(600):
        expected = scipy.find_peaks(values, **options)[0]
        assert_array_equal(signal.find_peaks(values, **options)[0], expected)


def test_any_other_name_is_scipys():
    assert signal.welch is scipy.welch
