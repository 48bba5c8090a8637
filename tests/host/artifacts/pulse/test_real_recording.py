"""A real in-scanner recording has no known answer, so a small known signal is added to it."""

import mne
import numpy as np
import pytest
from scipy import signal

from quietbore.artifacts.pulse import pulse_stages
from quietbore.config.pulse import PulseSettings
from quietbore.core.block import Block
from quietbore.core.layout import Layout
from quietbore.core.stage import Pipeline
from quietbore.heartbeat.selection import BeatSelector

RATE = 250
SCORED = slice(16 * RATE, 31 * RATE)  # after the live preparation


@pytest.fixture(scope="module")
def samples(public_data):
    raw = mne.io.read_raw(public_data / "scanner/pulse-30ch.vhdr", verbose="error")
    step = round(raw.info["sfreq"] / RATE)
    return signal.resample_poly(1e6 * raw.get_data().T, 1, step, padtype="line")


def in_band(samples):
    band_pass = signal.butter(4, [1, 40], "band", fs=RATE, output="sos")
    return signal.sosfiltfilt(band_pass, samples, axis=0)


def clean(samples, method, live):
    """With no ECG, the beats come from the scalp."""
    layout = Layout(RATE, tuple(f"E{n}" for n in range(30)), tuple(range(30)))
    removal = pulse_stages(layout, PulseSettings(method=method), live=live)
    stage = Pipeline([BeatSelector(layout), *removal])
    output = stage.process(Block.of(0, samples), final=True).samples
    return in_band(output)[SCORED], stage.diagnostics()


@pytest.mark.parametrize(
    ("method", "live", "max_left", "min_gain"),
    [
        ("average", False, 0.55, 0.98),
        ("ica", False, 0.2, 0.8),
        ("ica", True, 0.2, 0.8),
        ("auto", False, 0.25, 0.85),
        ("auto", True, 0.25, 0.8),
    ],
)
def test_the_artifact_goes_and_an_added_signal_stays(samples, live, method, max_left, min_gain):
    probe = in_band(np.random.default_rng(0).normal(0, 2, samples.shape))
    output, found = clean(samples, method, live)
    passed = clean(samples + probe, method, live)[0] - output
    probe = in_band(probe)[SCORED]
    assert output.std() < max_left * in_band(samples)[SCORED].std()
    assert np.sum(passed * probe) / np.sum(probe**2) > min_gain
    assert all(span.onset + span.duration < SCORED.start / RATE for span in found.bad)
