"""The PPG detector, through the host's stage."""

import numpy as np
import pytest

from quietbore.core.block import Block
from quietbore.heartbeat.ppg import PpgPeakDetector
from quietbore.util.errors import QuietboreError
from support.blocks import run_stage
from support.finger import pulse_wave
from support.heart import unmatched


def events(wave, rate, seed=None):
    return run_stage(PpgPeakDetector(rate, 0), Block.of(0, wave[:, None]), seed).events


def found(wave, rate):
    return np.array([event.index for event in events(wave, rate)]) / rate


@pytest.mark.parametrize("rate", [25, 50, 75, 149, 256, 499.7, 5000])
@pytest.mark.parametrize(("scale", "offset"), [(1e-9, 0), (3e7, -1e11)])
def test_any_rate_and_scale(rate, scale, offset):
    wave, peaks = pulse_wave(rate, 15)
    assert found(wave * scale + offset, rate) == pytest.approx(peaks, abs=max(0.004, 0.6 / rate))


@pytest.mark.parametrize("interval", [0.3, 0.5, 1.2, 1.9])
def test_a_reflected_wave_half_as_tall_is_no_pulse_at_any_heart_rate(interval):
    wave, peaks = pulse_wave(200, 30, interval, reflection=0.5)
    assert found(wave, 200) == pytest.approx(peaks, abs=0.02)


@pytest.mark.parametrize("gain", [1e-4, 0.1, 10, 1e4])
def test_it_follows_a_change_of_gain(gain):
    wave, peaks = pulse_wave(100, 30)
    wave[1010:] *= gain
    times = found(wave, 100)
    assert not unmatched(peaks[(peaks < 10) | (peaks > 13)], times)
    assert not unmatched(times[(times < 10) | (times > 13)], peaks)


def test_gaps_and_the_cut_into_blocks_change_nothing_else():
    wave, peaks = pulse_wave(500, 20)
    wave[::499], wave[4000:6400] = np.inf, np.nan
    assert found(wave, 500) == pytest.approx(peaks[(peaks < 8) | (peaks > 12.8)], abs=0.02)
    assert events(wave, 500, seed=0) == events(wave, 500)


def test_no_pulse_no_peaks():
    hum = np.sin(2 * np.pi * 50 * np.arange(30_000) / 500)
    for wave in np.zeros(5000), hum, np.random.default_rng(0).normal(size=30_000):
        assert not events(wave, 500)
    with pytest.raises(QuietboreError, match="at least 20 Hz"):
        PpgPeakDetector(10, 0)


def test_each_capnobase_record(public_data):
    paths = sorted(public_data.glob("ppg/capnobase_*.csv"))
    assert paths
    for path in paths:
        lines = path.read_text().splitlines()
        peaks, wave = (
            np.array(lines[lines.index(title) + 1].split(","), float)
            for title in ("PPG Peaks", "PPG Signal")
        )
        peaks, times = (peaks - 1) / 300, found(wave, 300)
        assert len(unmatched(peaks, times, 0.15)) <= 0.01 * len(peaks), path.name
        assert len(unmatched(times, peaks, 0.15)) <= 0.01 * len(times), path.name
