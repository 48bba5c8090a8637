import mne
import numpy as np
import pytest

from quietbore.config.beats import BeatSettings
from quietbore.core.block import Block
from quietbore.core.events import Event, Kind, standing_beats
from quietbore.core.flags import FLAG_DTYPE, SampleFlag
from quietbore.core.layout import Layout
from quietbore.heartbeat.scalp.christov import christov_marks
from quietbore.heartbeat.scalp.criteria import more_reliable
from quietbore.heartbeat.scalp.detector import ScalpBeatDetector
from quietbore.heartbeat.scalp.lead import right_minus_left
from quietbore.heartbeat.scalp.topography import FieldPeak, map_dissimilarity
from quietbore.heartbeat.selection import BeatSelector
from quietbore_sim.scan import simulate_scan
from support.blocks import run_stage
from support.heart import plain_ecg

RATE, SECONDS = 500, 30
TIME = np.arange(SECONDS * RATE) / RATE


@pytest.fixture(scope="module")
def scan():
    return simulate_scan(seconds=SECONDS, rate=RATE, runs=(), channels=20, seed=1)


@pytest.fixture(scope="module")
def outside():
    return simulate_scan(seconds=SECONDS, rate=RATE, runs=(), channels=20, pulse=False, seed=1)


def layout_of(scan):
    return Layout(RATE, tuple(scan.names), tuple(range(19)), 19)


def unnamed(channels):
    return Layout(RATE, tuple(f"E{n}" for n in range(channels)), tuple(range(channels)))


def beats_of(stage, block, seed=None):
    events = run_stage(stage, block, seed).events
    beats = standing_beats(event for event in events if event.kind is not Kind.PULSE_PEAK)
    return np.array([beat.index for beat in beats]) / RATE


def reported(times, kind=Kind.BEAT):
    return [Event(kind, time * RATE, (time + 0.08) * RATE) for time in times if time > 0]


def errors(found, truth, first=1, last=SECONDS - 1):
    """Of each true beat between two times, given that there are as many found."""
    truth = truth[(truth > first) & (truth < last)]
    found = found[(found > truth[0] - 0.15) & (found < truth[-1] + 0.15)]
    assert len(found) == len(truth)
    return found - truth


def test_right_minus_left_takes_temporal_electrodes_of_either_naming():
    weights = right_minus_left(["FT10", "EEG T4-Ref", "tp9", "Fp1", "Cz", "T71", "F3"])
    assert weights.tolist() == [0.5, 0.5, -1, 0, 0, 0, 0]
    assert right_minus_left(["T8", "E7"]) is None


def test_christov_marks_each_qrs_complex_once():
    ecg, truth = plain_ecg(RATE)
    assert np.array(christov_marks(ecg, RATE)) / RATE == pytest.approx(truth, abs=0.06)


def test_two_of_three_criteria_decide():
    steady = 0.9 + 0.02 * np.random.default_rng(0).standard_normal(40)
    missed = np.append(steady, 1.8)  # has the higher kurtosis, and loses on the other two
    assert more_reliable(steady, missed)
    assert not more_reliable(missed, steady)


def test_field_power_and_dissimilarity():
    maps = np.random.default_rng(0).standard_normal((2, 30))
    assert map_dissimilarity(maps) == pytest.approx(np.sqrt(2 - 2 * np.corrcoef(maps)[0, 1]))
    ages = np.arange(300) / RATE
    oscillation = np.sin(2 * np.pi * 5 * (ages - 0.001)) * np.exp(-(((ages - 0.25) / 0.2) ** 2))
    peak = FieldPeak.of(np.outer(oscillation, [40, -40]) + 0.1 * maps[0, :2], RATE)
    assert peak.microvolts == pytest.approx(40, abs=0.2)
    assert (peak.delay_seconds, peak.width_seconds) == pytest.approx((0.25, 0.1), abs=0.005)


@pytest.mark.parametrize("heart_rate", [40, 110, 180])
def test_scalp_beats_are_near_the_r_peak_and_steady(heart_rate):
    scan = simulate_scan(seconds=SECONDS, rate=RATE, runs=(), heart_rate=heart_rate, seed=2)
    late = errors(
        beats_of(ScalpBeatDetector(layout_of(scan)), Block.of(0, scan.samples)), scan.beats, 2
    )
    assert abs(late.mean()) < 0.08
    assert late.std() < 0.01


def test_unknown_names_offsets_and_bad_channels(scan):
    samples = scan.samples[:, :19] + 30_000
    samples[:, 2] = np.nan
    samples[:, 5] += np.random.default_rng(0).normal(0, 5000, len(samples))
    block = Block(0, samples, np.full(len(samples), SampleFlag.CLIPPED, FLAG_DTYPE))
    assert errors(beats_of(ScalpBeatDetector(unnamed(19)), block), scan.beats, 3).std() < 0.01


def test_flagged_samples_give_no_beat_and_spoil_no_other(scan):
    flagged = (TIME > 12) & (TIME < 16)
    samples = scan.samples + flagged[:, None] * np.random.default_rng(0).normal(0, 9000, 20)
    block = Block(0, samples, (flagged * SampleFlag.GRADIENT_LEFT).astype(FLAG_DTYPE))
    found = beats_of(ScalpBeatDetector(layout_of(scan)), block)
    assert not np.any((found > 12) & (found < 15.9))
    assert errors(found, scan.beats, 16.3).std() < 0.01


@pytest.mark.parametrize("rhythm", ["alpha", "blinks", "spike-and-wave"])
def test_the_brains_rhythms_are_no_pulse(outside, rhythm):
    wave = {
        "alpha": np.sin(2 * np.pi * 10 * TIME) * (1 + 0.3 * np.sin(TIME)),
        "blinks": np.exp(-(((TIME % 1.2 - 0.5) / 0.07) ** 2)),
        "spike-and-wave": np.exp(-(((TIME % (1 / 3) - 0.1) / 0.02) ** 2)),
    }[rhythm]
    frontal = [name.startswith("F") for name in outside.names]
    block = Block.of(0, outside.samples + 400 * np.outer(wave, frontal))
    assert not ScalpBeatDetector(layout_of(outside)).process(block).events
    if rhythm != "blinks":
        assert not ScalpBeatDetector(unnamed(19)).process(block).events


def test_real_recordings(public_data):
    def found(path, channels):
        raw = mne.io.read_raw(public_data / path, verbose="error")
        samples = 1e6 * raw.get_data(stop=SECONDS * RATE)[:channels].T
        return beats_of(ScalpBeatDetector(unnamed(channels)), Block.of(0, samples))

    intervals = np.diff(found("scanner/pulse-30ch.vhdr", 30))
    assert intervals.sum() > 28
    assert np.sum(np.abs(intervals - 0.9) > 0.15) <= 1  # the head moves once
    assert not len(found("eeg/Subject00_1.edf", 19))


def test_the_scalp_takes_over_from_a_noisy_ecg_and_hands_back(scan):
    noise = np.random.default_rng(0).uniform(10, 15, 12)
    ecg = np.sort([*scan.beats[(scan.beats < 10) | (scan.beats > 15)], *noise])
    block = Block.of(0, scan.samples, reported(ecg))
    selector = BeatSelector(layout_of(scan))
    found = beats_of(selector, block)
    assert np.abs(errors(found, scan.beats)).max() < 0.02
    switches = selector.diagnostics().decisions["heartbeats"]["switches"]
    assert [switch["to"] for switch in switches] == ["scalp", "ecg"]

    whole = run_stage(BeatSelector(layout_of(scan)), block)
    assert run_stage(BeatSelector(layout_of(scan)), block, seed=1).events == whole.events
    assert np.array_equal(whole.samples, scan.samples)
    early = BeatSelector(layout_of(scan)).process(block.split(14 * RATE)[0])
    assert early.events == tuple(event for event in whole.events if event.known < 14 * RATE)


def test_the_oximeter_takes_over_with_its_own_delay(outside):
    beats = outside.beats
    events = reported(beats[beats < 12]) + reported(beats + 0.27, Kind.PULSE_PEAK)
    found = beats_of(BeatSelector(layout_of(outside)), Block.of(0, outside.samples, events))
    assert errors(found, beats) == pytest.approx(0, abs=1e-6)


def test_regular_false_beats_from_the_rack_yield_to_the_cleaned_ecg(outside):
    block = Block.of(0, outside.samples, reported(np.arange(1, SECONDS, 0.7)))
    found = beats_of(BeatSelector(layout_of(outside), recheck=BeatSettings()), block)
    assert np.abs(errors(found, outside.beats, 3)).max() < 0.02


def test_periodic_discharges_out_of_step_with_the_ecg_are_never_used(outside):
    wave = np.exp(-(((TIME % 1.25 - 0.5) / 0.03) ** 2))
    right = [name.endswith("8") for name in outside.names]
    samples = outside.samples + 400 * np.outer(wave, right)
    selector = BeatSelector(layout_of(outside))
    found = beats_of(selector, Block.of(0, samples, reported(outside.beats[outside.beats < 20])))
    assert found.max() < 20
    assert "does not keep time" in selector.diagnostics().warnings[0]


def test_a_named_source_is_the_only_one(scan):
    block = Block.of(0, scan.samples, reported(scan.beats[scan.beats < 10]))
    assert beats_of(BeatSelector(layout_of(scan), "ecg"), block).max() < 10
    selector = BeatSelector(layout_of(scan), "pulse")
    assert not len(beats_of(selector, block))
    assert "no finger pulse" in selector.diagnostics().warnings[0]


def test_a_withdrawal_within_a_sample_reaches_the_selected_beat(outside):
    events = [*reported([1, 2]), Event(Kind.BEAT_WITHDRAWN, RATE + 0.4, 1.2 * RATE)]
    block = Block.of(0, outside.samples[: 3 * RATE], events)
    assert beats_of(BeatSelector(layout_of(outside), "ecg"), block).tolist() == [2]
