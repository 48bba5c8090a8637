"""The gradient artifact as the rack records it. tests/boards/circuit checks the filter itself."""

import numpy as np
import pytest
from scipy import signal

from quietbore.config.rack import RackSettings
from quietbore_sim.scan import Run, simulate_scan
from quietbore_sim.signals import scanner
from quietbore_sim.signals.rack_response import input_filter, sinc3


def scan_of(**options):
    options = {"seconds": 1, "rate": 8000, "runs": [Run(-1, 3)], "rack": True} | options
    return simulate_scan(**options)


def test_the_sinc3_is_three_running_means_with_the_data_sheets_bandwidth():
    mean, hertz = np.ones(128) / 128, np.array([50.0, 714, 2096, 5000])
    taps = np.convolve(np.convolve(mean, mean), mean)
    _, gain = signal.freqz(taps, worN=hertz, fs=1.024e6)
    np.testing.assert_allclose(sinc3(hertz, 8000), gain, rtol=0.05)
    assert abs(sinc3(hertz, 8000)[2]) == pytest.approx(0.5**0.5, abs=0.002)


def test_the_rack_and_an_amplifier_record_the_same_leads_through_their_own_filters():
    hertz = np.array([16.0, 96, 240, 720])  # multiples of the slice rate
    rack, amplifier = (
        np.fft.rfft(scan_of(channels=1, rack=rack).gradient[:, 0])[hertz.astype(int)]
        for rack in (True, False)
    )
    _, low_pass = signal.freqs(*signal.butter(5, 250, analog=True), hertz)
    expected = input_filter(hertz) * sinc3(hertz, 8000) / low_pass
    np.testing.assert_allclose(rack / amplifier, expected, rtol=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_300_mv_of_offset_and_the_artifact_clip_no_channel_at_the_default_gain(seed, monkeypatch):
    """The amplifier and the modulator come before the sinc3, so the signal must fit without it."""
    monkeypatch.setattr(scanner, "sinc3", lambda hertz, rate: 1)
    peaks = np.abs(scan_of(channels=64, rate=16_000, seed=seed).samples).max(axis=0)
    assert peaks.max() > 40_000
    assert (300_000 + peaks < 4_500_000 / RackSettings().gain).all()
