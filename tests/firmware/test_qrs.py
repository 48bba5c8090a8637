"""The detector against known beat times. test_main.py shows that MicroPython agrees."""

import operator

import numpy as np
import pytest

from quietbore.core.events import Kind
from quietbore.protocol import Flag
from quietbore_firmware import rings
from quietbore_firmware.qrs import QrsDetector
from support.heart import beat_times, detect, plain_ecg, simulated_ecg, standing, unmatched

RATE = 1000


def found(ecg, flags=None):
    return beat_times(detect(ecg, RATE, flags), RATE)


def span(first, stop):
    return slice(round(first * RATE), round(stop * RATE))


def outside(beats, first, stop):
    return beats[(beats < first) | (beats > stop)]


def add_burst(ecg, first, stop, microvolts):
    part = ecg[span(first, stop)]
    part += np.random.default_rng(3).normal(0, microvolts, len(part))


@pytest.mark.parametrize("rate", [100, 128, 250, 374, 375, 1000, 5000, 16384])
def test_beats_are_marked_at_the_r_peak_and_known_early(rate):
    ecg, beats = plain_ecg(rate)
    events = detect(ecg, rate)
    assert beat_times(events, rate) == pytest.approx(beats, abs=max(0.002, 0.7 / rate))
    assert len(events) == len(beats)
    assert events[0].known / rate < 3
    assert np.median([event.known - event.index for event in events]) / rate < 0.1


@pytest.mark.parametrize("gain", [-5, -1, 0.1, 5])
@pytest.mark.parametrize("offset", [-365_000, 365_000])
def test_polarity_size_offset_drift_and_mains_need_no_setting(gain, offset):
    ecg, beats = plain_ecg(RATE)
    times = np.arange(len(ecg)) / RATE
    ecg += 800 * np.sin(2 * times) + 300 * np.sin(2 * np.pi * (50 if offset > 0 else 60) * times)
    assert found(gain * ecg + offset) == pytest.approx(beats, abs=0.003)


@pytest.mark.parametrize("flow", [-2500, 1500, 2500])
def test_a_flow_wave_taller_than_the_r_wave_is_never_reported(flow):
    ecg, beats = plain_ecg(RATE, flow=flow)
    reported = [event.index / RATE for event in detect(ecg, RATE)]
    assert reported == pytest.approx(beats, abs=0.003)


@pytest.mark.parametrize("heart_rate", [45, 66, 110, 160])
@pytest.mark.parametrize("field_tesla", [0, 3, 7])
def test_a_simulated_subject(heart_rate, field_tesla):
    ecg, beats = simulated_ecg(RATE, heart_rate=heart_rate, field_tesla=field_tesla)
    events = detect(ecg, RATE)
    times = beat_times(events, RATE)
    assert events[0].known < 3 * RATE
    assert not unmatched(times, beats)
    assert len(unmatched(beats[(beats > 0.2) & (beats < 29.7)], times)) <= 1


def test_a_small_beat_is_added_late_and_with_a_lower_quality():
    ecg, beats = plain_ecg(RATE, heights={10: 0.3})
    events = standing(detect(ecg, RATE))
    assert beat_times(events, RATE) == pytest.approx(beats, abs=0.003)
    assert events[10].known - events[10].index > 0.3 * RATE
    assert events[10].value < events[9].value


def test_a_peak_just_before_a_taller_one_is_withdrawn():
    ecg, beats = plain_ecg(RATE)
    ecg[span(beats[10] - 0.16, beats[10] - 0.145)] += 700
    events = detect(ecg, RATE)
    assert [event.kind for event in events].count(Kind.BEAT_WITHDRAWN) == 1
    assert beat_times(events, RATE) == pytest.approx(beats, abs=0.003)


@pytest.mark.parametrize("flag", [Flag.LEARNING, Flag.STOPPED, Flag.CLIPPED, Flag.MISSING])
def test_flagged_samples_give_no_beats_and_spoil_nothing(flag):
    ecg, beats = plain_ecg(RATE)
    flags = np.zeros(len(ecg), np.uint8)
    flags[span(6, 7.9)] = flag
    add_burst(ecg, 7.5, 7.9, 30_000)
    events = detect(ecg, RATE, flags)
    assert [e.index / RATE for e in events] == pytest.approx(outside(beats, 6, 7.9), abs=0.003)
    assert all(e.known - e.index < 0.1 * RATE for e in events if e.index > 3 * RATE)


def test_another_channel_stuck_at_the_rail_does_not_stop_the_beats():
    ecg, beats = plain_ecg(RATE)
    flags = np.full(len(ecg), Flag.CLIPPED, np.uint8)
    assert found(ecg, flags) == pytest.approx(beats[beats > 2], abs=0.003)


@pytest.mark.parametrize("microvolts", [5000, 30_000])
@pytest.mark.parametrize(("first", "stop"), [(0.7, 0.9), (6.7, 6.9), (6, 8), (6, 16)])
def test_an_unflagged_burst_gives_no_beats_and_spoils_nothing(first, stop, microvolts):
    ecg, beats = plain_ecg(RATE, 24)
    add_burst(ecg, first, stop, microvolts)
    times = found(ecg)
    assert not unmatched(times, beats)
    assert not unmatched(outside(beats[beats > 3.2], first - 0.3, stop + 0.3), times)


@pytest.mark.parametrize("gain", [0.1, 10])
def test_a_lasting_change_of_size_is_learned(gain):
    ecg, beats = plain_ecg(RATE, 30)
    ecg[span(10.2, 30)] *= gain
    times = found(ecg)
    assert times[times > 16] == pytest.approx(beats[beats > 16], abs=0.003)


@pytest.mark.parametrize("microvolts", [0, 10, 1000])
def test_noise_alone_gives_no_beats(microvolts):
    assert detect(np.random.default_rng(4).normal(0, microvolts, 60 * RATE), RATE) == ()


class SmallInt(int):
    """Fails on any result that an RP2's MicroPython would have to allocate."""


def checked(operation):
    def method(*operands):
        if not all(isinstance(operand, int) for operand in operands):
            return NotImplemented
        result = operation(*map(int, operands))
        assert -(2**30) <= result < 2**30
        return SmallInt(result)

    return method


SmallInt.__abs__, SmallInt.__neg__ = checked(abs), checked(operator.neg)
for name in ("add", "sub", "mul", "floordiv", "lshift", "rshift", "and"):
    forward = getattr(operator, f"__{name}__")
    setattr(SmallInt, f"__{name}__", checked(forward))
    setattr(SmallInt, f"__r{name}__", checked(lambda a, b, forward=forward: forward(b, a)))


@pytest.mark.parametrize(("rate", "step"), [(374, 1), (65535, 255)])
def test_full_scale_input_keeps_every_integer_small(monkeypatch, rate, step):
    monkeypatch.setattr(rings, "array", lambda code, values: values)  # lists keep the subclass
    hertz = rate / step
    beats = 8000 * plain_ecg(hertz, 5)[0]
    square = 2**23 * np.sign(np.sin(2 * np.pi * 25 * np.arange(5 * hertz) / hertz))
    reports = []
    detector = QrsDetector(SmallInt(rate), SmallInt(step), lambda *fields: reports.append(fields))
    for number, value in enumerate(np.concatenate([beats, square]).clip(-(2**23), 2**23 - 1)):
        detector.feed(SmallInt((number - 1000) * step % 2**24), SmallInt(value), 0)
    assert reports and all(type(field) is SmallInt for field in reports[0][1:3])


def test_a_recording_at_7_tesla(public_data):
    folder = public_data / "scanner"
    ecg = 0.1 * np.fromfile(folder / "ecg-7t.eeg", "<f4")
    reference = np.loadtxt(folder / "ecg-7t.beats.txt")
    times = beat_times(detect(ecg, 500), 500)
    missed, false = unmatched(reference, times, 0.15), unmatched(times, reference, 0.15)
    print(f"{len(reference)} beats, {len(missed)} missed, {len(false)} false")
    assert max(len(missed), len(false)) <= 0.02 * len(reference)
