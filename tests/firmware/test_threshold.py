import numpy as np
import pytest

from quietbore.config.beats import BeatSettings
from quietbore.core.layout import Layout
from quietbore.heartbeat.ecg import EcgBeatDetector
from quietbore.protocol import Flag
from quietbore.util.errors import QuietboreError
from quietbore_firmware.threshold import ThresholdDetector
from support.heart import beat_times, ecg_block, plain_ecg


def found(ecg, rate, microvolts, flags=None, **more):
    settings = BeatSettings("threshold", microvolts, **more)
    finder = EcgBeatDetector(Layout(rate, ("ECG",), eeg=(), ecg=0), settings)
    return beat_times(finder.process(ecg_block(ecg, flags)).events, rate)


@pytest.mark.parametrize("rate", [250, 750, 5000])
@pytest.mark.parametrize(("direction", "sign"), [("positive", 1), ("negative", -1)])
@pytest.mark.parametrize("offset", [-10_000, 10_000])
def test_the_extreme_between_two_crossings_is_marked(rate, direction, sign, offset):
    ecg, beats = plain_ecg(rate, 8)
    times = found(offset + sign * ecg, rate, offset + sign * 750, direction=direction)
    assert times == pytest.approx(beats, abs=0.003)


def test_the_refractory_time_hides_the_flow_wave():
    ecg, beats = plain_ecg(1000, 8)
    assert found(ecg, 1000, 400) == pytest.approx(beats, abs=0.003)
    assert len(found(ecg, 1000, 400, refractory_ms=100)) == 2 * len(beats)


def test_a_wave_with_flagged_samples_is_passed_over():
    ecg, beats = plain_ecg(1000, 8)
    flags = np.zeros(len(ecg), np.uint8)
    flags[round(1000 * beats[3])] = Flag.MISSING
    assert found(ecg, 1000, 750, flags) == pytest.approx(np.delete(beats, 3), abs=0.003)


def test_a_shift_of_the_baseline_is_no_beat_and_puts_the_lead_off():
    sent, states = [], []
    detector = ThresholdDetector(250, 1, lambda *fields: sent.append(fields[1]), 50, 0, 300)
    for index, value in enumerate([0] * 10 + [99] * 1500 + [0, 60, 90, 70, 0]):
        detector.feed(index, value, 0)
        states.append(detector.lead_off)
    assert sent == [1512]
    assert (states[500], states[1500], states[-1]) == (0, 1, 0)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"method": "threshold"}, "needs beats.threshold_microvolts"),
        ({"threshold_microvolts": 500}, "needs beats.method"),
        ({"refractory_ms": -1}, "is -1; it must be 0 to 5000"),
        ({"method": "threshold", "threshold_microvolts": 1e9}, "ADC's range"),
    ],
)
def test_impossible_settings_are_refused(settings, cause):
    with pytest.raises(QuietboreError, match=cause):
        BeatSettings(**settings).registers(0.02)
