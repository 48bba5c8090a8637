import numpy as np
import pytest

from quietbore.dsp.interpolate import derivative, interpolate_periodic, resample

CYCLES_PER_SAMPLE = np.array([0.01, 0.2, 0.4])
ROWS = np.arange(200)


def phases(positions):
    return 2 * np.pi * np.outer(positions, CYCLES_PER_SAMPLE) + 0.7


TONES = np.cos(phases(ROWS))


@pytest.mark.parametrize("first", [40, 40.001, 40.37, 40.5])
def test_resample_shifts_tones_by_a_fraction_of_a_sample(first):
    expected = np.cos(phases(first + np.arange(100)))
    np.testing.assert_allclose(resample(TONES, first, 100), expected, rtol=0, atol=1e-3)


def test_resample_holds_the_end_rows():
    np.testing.assert_allclose(resample(TONES, -30.5, 2), TONES[[0, 0]])
    np.testing.assert_allclose(resample(TONES, 230.5, 2), TONES[[-1, -1]])


def test_the_derivative_is_accurate_near_the_nyquist_frequency():
    expected = -2 * np.pi * CYCLES_PER_SAMPLE * np.sin(phases(ROWS))
    np.testing.assert_allclose(derivative(TONES)[20:-20], expected[20:-20], rtol=0, atol=5e-3)


def test_periodic_interpolation_wraps_at_both_ends():
    positions = np.random.default_rng(0).uniform(-300, 500, 1000)
    expected = np.cos(phases(positions))
    np.testing.assert_allclose(interpolate_periodic(TONES, positions), expected, rtol=0, atol=2e-4)
