import numpy as np
import pytest

from quietbore.artifacts.pulse.wiener.dipole_scan import DipoleScan, ScanWindow
from quietbore.artifacts.pulse.wiener.spectra import CENTRES_HZ
from quietbore.dsp.head_model import head_model
from support.pulse_cleaning import RATE, subject

both_modes = pytest.mark.parametrize("live", [False, True], ids=["offline", "live"])
CHANNELS = 32
ARTIFACT = np.random.default_rng(1).standard_normal(CHANNELS)  # a rough map
MIXING = np.vstack([np.eye(CHANNELS), 10 * ARTIFACT])  # of white sources with a variance of 1


def scanner(live):
    window = ScanWindow.of(RATE, live=live)
    background = np.tile(MIXING.T @ MIXING / RATE, (len(CENTRES_HZ), 1, 1))  # two-sided densities
    sources = head_model(subject(seconds=2).layout).lead_field
    return window, DipoleScan(window, sources, background, np.ones((CHANNELS, 1)))


def noise(window, rng):
    return rng.standard_normal((window.length, len(MIXING))) @ MIXING


def exempt(window, scan, samples):
    """The matrix that gives the event's part of a sample."""
    event = scan.event(window.kernel @ samples)
    return np.zeros((CHANNELS, CHANNELS)) if event is None else event[0] @ event[1].T


@both_modes
@pytest.mark.parametrize(
    ("place", "moment"),
    [((0.4, 0.25, 0.55), (0.5, 0.4, 0.75)), ((-0.3, 0.1, -0.2), (-0.6, 0.3, -0.75))],
    ids=["superficial", "deep"],
)
def test_a_planted_dipole_is_exempt_and_the_artifact_is_not(place, moment, live):
    window, scan = scanner(live)
    field = subject(seconds=2).head.dipole_maps([place], [moment])[0]  # another head than its own
    field = (field - field.mean()) / np.ptp(field)
    peak = window.length - 0.03 * RATE if live else window.length / 2
    course = 15 * np.exp(-0.5 * ((np.arange(window.length) - peak) / (0.012 * RATE)) ** 2)
    samples = noise(window, np.random.default_rng(0)) + np.outer(course, field)
    matrix = exempt(window, scan, samples)
    assert np.linalg.norm(field @ matrix - field) < 0.25 * np.linalg.norm(field)
    assert np.linalg.norm(ARTIFACT @ matrix) < 0.02 * np.linalg.norm(ARTIFACT)


@both_modes
def test_next_to_nothing_is_exempt_in_the_background_alone(live):
    (window, scan), rng = scanner(live), np.random.default_rng(0)
    matrices = np.array([exempt(window, scan, noise(window, rng)) for _ in range(200)])
    assert np.mean(matrices**2) * CHANNELS < 0.02  # of white noise's power
    assert np.linalg.norm(ARTIFACT @ matrices, axis=1).max() < 0.02 * np.linalg.norm(ARTIFACT)
