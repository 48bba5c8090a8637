"""A lead that comes off, and waves that are not beats."""

import numpy as np
import pytest
from scipy import signal

from quietbore.core.events import Kind
from quietbore_firmware.qrs import QrsDetector
from support.heart import beat_times, detect, plain_ecg, unmatched

RATE = 250
OFF, ON = 10.2, 30
DETACHED = slice(round(OFF * RATE), ON * RATE)


def noise(microvolts, seconds, seed=0):
    white = np.random.default_rng(seed).normal(size=round(seconds * RATE))
    band = signal.sosfilt(signal.butter(4, [2, 25], "band", fs=RATE, output="sos"), white)
    return microvolts * band / band.std()


@pytest.mark.parametrize("microvolts", [0, 150, 400, 3000])
def test_a_detached_lead_is_reported_and_leaves_no_beats(microvolts):
    ecg, beats = plain_ecg(RATE, 42)
    ecg[DETACHED] = noise(microvolts, ON - OFF)
    ecg[DETACHED.stop :] *= -1  # put back the other way round
    events = detect(ecg, RATE)
    times = beat_times(events, RATE)
    assert not unmatched(times[(times < OFF - 0.1) | (times > OFF + 0.1)], beats)
    assert not unmatched(beats[(beats < OFF) | (beats > ON + 5)], times)
    assert not [event for event in events if OFF + 5.5 < event.known / RATE < ON]

    detector, states = QrsDetector(RATE, 1, lambda *fields: None), []
    for index, value in enumerate(np.rint(20 * ecg).astype(int).tolist()):
        detector.feed(index, value, 0)
        states.append(detector.lead_off)
    assert not any(states[: DETACHED.start]) and not any(states[(ON + 8) * RATE :])
    assert all(states[16 * RATE : ON * RATE])


def test_quality_falls_as_the_beats_grow_doubtful():
    ecg, _ = plain_ecg(RATE, ON)
    ecg[DETACHED] = noise(300, ON - OFF)
    sent = [event for event in detect(ecg, RATE) if event.kind is Kind.BEAT]
    assert sent[-1].value < 64
    assert min(event.value for event in sent if event.index < OFF * RATE) > 128


def test_a_run_of_ectopic_beats_stands():
    ecg, beats = plain_ecg(RATE, heights=dict.fromkeys(range(8, 14), 0))
    times = np.arange(len(ecg)) / RATE
    for beat in beats[8:14]:
        ecg -= 1500 * np.exp(-0.5 * ((times - beat) / 0.025) ** 2)
    assert beat_times(detect(ecg, RATE), RATE) == pytest.approx(beats, abs=0.01)
