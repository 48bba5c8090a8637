"""The integer model of the FPGA's canceller, against floating point and against known scans."""

import numpy as np
import pytest
from scipy import signal

from quietbore.artifacts.gradient.live.retract import HOLD_SECONDS, Retract
from quietbore.config.gradient import GradientSettings
from quietbore.core.block import Block
from quietbore.core.events import Event, Kind
from quietbore.core.layout import Layout
from quietbore.core.stage import Pipeline
from quietbore.protocol import FULL_SCALE, Flag, Register
from quietbore.protocol.frames import MICROVOLTS_PER_COUNT
from quietbore.rack.model.canceller import CancellerModel
from quietbore.rack.model.stage import Canceller
from quietbore.util.errors import QuietboreError
from quietbore_sim.scan import Run, simulate_scan
from support.blocks import run_stage
from support.scripts import modelled, scripts

ROUNDING = 0.6 * MICROVOLTS_PER_COUNT
RATE = 2000
LAYOUT = Layout(RATE, ("T7", "T8", "O1", "ECG"), (0, 1, 2), 3)


def scanned(*runs, seconds=14, pulse=False, **options):
    return simulate_scan(
        seconds=seconds, rate=RATE, channels=4, runs=runs, pulse=pulse, rack=True, **options
    )


def cancel(scan, triggers=None, seed=None, **settings):
    events = [Event(Kind.TRIGGER, t, t) for t in (scan.triggers if triggers is None else triggers)]
    stage = Pipeline([Canceller(LAYOUT, GradientSettings(**settings)), Retract(LAYOUT)])
    return run_stage(stage, Block.of(0, scan.samples, events), seed)


def through_model(scan, length, registers):
    model = CancellerModel({Register.CHANNELS: 4} | registers)
    counts = (scan.samples[:length] / 0.045).astype(np.int32)
    return model, model.feed(counts, np.isin(np.arange(length), scan.triggers))


def scalp_error(scan, block):
    return (block.samples - scan.clean - scan.offset)[:, :3]


def rms(values):
    return np.sqrt(np.mean(values**2))


@pytest.mark.parametrize("averages", [1, 7, 256])
def test_model_is_a_running_mean_to_within_rounding(averages):
    rng, volume, volumes, lead, shift = np.random.default_rng(averages), 50, 300, 3000, 8
    varying = np.tile(rng.normal(0, 2e5, volume), volumes) + rng.normal(0, 300, volume * volumes)
    counts = np.r_[np.zeros(lead), varying].round() + 4_000_000
    line = np.isin(np.arange(len(counts)), lead + volume * np.arange(volumes))
    registers = {Register.CHANNELS: 1, Register.AVERAGES: averages, Register.BASELINE_SHIFT: shift}
    corrected = CancellerModel(registers).feed(counts[:, None].astype(np.int32), line).corrected

    poles = [counts - counts[0]]
    for _ in range(3):
        poles.append(signal.lfilter([0, 2.0**-shift], [1, 2.0**-shift - 1], poles[-1]))
    centred = (poles[0] - 3 * poles[2] + 2 * poles[3])[lead:].reshape(volumes, volume)
    expected, template = counts[lead:].reshape(volumes, volume).copy(), np.zeros(volume)
    for number in range(volumes):
        expected[number] -= template
        if number < averages:
            template = centred[: number + 1].mean(axis=0)
        else:
            template += (centred[number] - template) / averages
    assert np.abs(corrected[lead:, 0] - expected.ravel()).max() < 1.5


def test_full_scale_saturates_and_is_flagged():
    counts = np.zeros((400, 1), np.int32)
    counts[300::10], counts[390] = 7_000_000, -7_000_000
    line = np.isin(np.arange(400), range(295, 400, 10))
    result = CancellerModel({Register.CHANNELS: 1}).feed(counts, line)
    assert result.corrected[390] == -FULL_SCALE - 1
    assert np.flatnonzero(result.flags & Flag.CLIPPED).tolist() == [390]


def test_offset_and_drift_pass_through():
    plain, offset = (scanned(Run(7), offset_microvolts=size) for size in (0, 200_000))
    offset.offset[:] += np.linspace(0, 5000, len(offset.offset))[:, None]
    difference = cancel(offset).samples - offset.offset - cancel(plain).samples
    assert np.abs(offset.offset).max() > 100_000
    assert np.abs(difference[8 * RATE :]).max() < 10  # of 357 uV of drift in each volume


def test_every_sample_with_artifact_is_corrected_or_flagged_and_pauses_are_untouched():
    scan = scanned(Run(1, 5, gap=0.04), Run(7.5, 7, tr=0.7, slices=10, gap=0.04))
    block = cancel(scan)
    learning = (block.flags & Flag.LEARNING) != 0
    assert 1.7 * RATE <= learning.sum() < 1.71 * RATE
    assert np.abs(scalp_error(scan, block)[~learning]).max() < 100 < 2000 < np.ptp(scan.gradient)
    for pause in slice(0, RATE), slice(6 * RATE + 20, 7 * RATE), slice(13 * RATE, None):
        np.testing.assert_allclose(block.samples[pause], scan.samples[pause], atol=ROUNDING)


@pytest.mark.parametrize("rate", [2000, 16000])
@pytest.mark.parametrize("start", [0, 0.001, 0.004])
def test_a_scan_that_starts_with_the_recording_is_learnt_once(start, rate):
    scan = simulate_scan(seconds=3.1, rate=rate, channels=4, runs=[Run(start)], pulse=False)
    _, result = through_model(scan, 3 * rate, {Register.BASELINE_SHIFT: int(np.log2(rate))})
    assert np.count_nonzero(result.flags & Flag.LEARNING) == rate
    assert not (result.flags & Flag.STOPPED).any()


@pytest.mark.parametrize("onset", [12.1, 12.7])
def test_a_disturbance_leaves_no_echo_in_later_volumes(onset):
    scan = scanned(Run(1), seconds=18)
    calm = cancel(scan).samples
    jolt = 3000 * np.hanning(1600) * np.sin(2 * np.pi * 9 * np.arange(1600) / RATE)
    scan.clean[round(onset * RATE) :][:1600] += jolt[:, None]
    echo = (cancel(scan).samples - calm)[14 * RATE :]
    assert rms(echo) < 0.2 * rms(jolt) / 13  # an average of 13 volumes would keep a 13th


@pytest.mark.parametrize("pulse", [False, True])
def test_the_template_follows_a_movement_within_four_volumes(pulse):
    still, moved = (scanned(Run(1), seconds=28, pulse=pulse, movements=at) for at in ([], [20.4]))
    step, left = moved.gradient - still.gradient, cancel(moved).samples - cancel(still).samples
    band = signal.butter(4, 70, "high", fs=RATE, output="sos")
    step, left = (signal.sosfilt(band, each, axis=0)[24 * RATE :] for each in (step, left))
    assert rms(left) < 0.2 * rms(step)


@pytest.mark.parametrize(("gap", "clock_ppm"), [(0, 0), (0.6, 0), (0, 20), (0, -60), (0.3, 170)])
def test_heartbeats_gaps_and_free_clocks_are_not_movements(gap, clock_ppm):
    scan = scanned(Run(1.0002, gap=gap), seconds=42, pulse=True, clock_ppm=clock_ppm)
    registers = {Register.AVERAGES: 256, Register.BASELINE_SHIFT: 10}
    model, _ = through_model(scan, scan.triggers[-1] + 9, registers)
    assert model.average_count == len(scan.triggers)


@pytest.mark.parametrize("change", [{"slices": 12}, {"slices": 17}, {"tr": 0.8}, {"tr": 1.5}])
def test_a_new_sequence_with_no_pause_is_learnt_afresh(change):
    scan = scanned(Run(1, 10), Run(11, **change), seconds=20)
    block = cancel(scan)
    assert 11 < np.flatnonzero(block.flags & Flag.STOPPED)[0] / RATE < 11.2
    assert rms(scalp_error(scan, block)[15 * RATE : 18 * RATE]) < 15 < 300 < rms(scan.gradient)


def test_a_lost_trigger_changes_nothing_when_volumes_of_a_set_duration_touch():
    scan = scanned(Run(1, 10))
    whole = cancel(scan, duration_ms=1000)
    faulty = cancel(scan, np.delete(scan.triggers, 5), duration_ms=1000)
    np.testing.assert_array_equal(faulty.samples, whole.samples)
    after = slice(11 * RATE + 20, None)
    np.testing.assert_allclose(faulty.samples[after], scan.samples[after], atol=ROUNDING)


def test_a_lost_trigger_and_a_stray_one_change_nothing():
    scan = scanned(Run(1))
    faulty = cancel(scan, sorted([*np.delete(scan.triggers, 5), scan.triggers[8] + 611]))
    np.testing.assert_array_equal(faulty.samples, cancel(scan).samples)
    assert np.flatnonzero(faulty.flags & Flag.REJECTED).tolist() == [scan.triggers[8] + 611]
    assert (faulty.flags[scan.triggers[5] : scan.triggers[6]] & Flag.COASTING).all()


@pytest.mark.parametrize(
    ("settings", "triggers"),
    [
        ({"duration_ms": 850}, lambda scan: scan.triggers),
        ({"duration_ms": 850}, lambda scan: scan.slice_triggers),
        ({"duration_ms": 850, "start_offset_ms": -800}, lambda scan: scan.triggers + 1600),
        ({"duration_ms": 850, "start_offset_ms": 50}, lambda scan: scan.triggers - 100),
        ({"duration_ms": 1000, "continuous": True}, lambda scan: scan.triggers[:1]),
        (
            {"duration_ms": 900, "start_offset_ms": -20, "trigger": "voltage"}
            | {"trigger_microvolts": 300},
            lambda scan: [],
        ),
    ],
)
def test_each_way_to_time_a_sparse_scan(settings, triggers):
    scan = scanned(Run(1, 12, gap=0.2))
    block = cancel(scan, triggers(scan), **settings)
    assert len(block) == len(scan.samples)
    assert rms(scalp_error(scan, block)[8 * RATE :]) < 6 < 300 < rms(scan.gradient)


def test_slice_mode_has_a_template_after_one_slice():
    scan = scanned(Run(1, 12, slices=20))
    block = cancel(scan, duration_ms=1000, mode="slice", slices=20)
    # `Retract` may reach back into the last slice, and flags what it restores in the same way.
    end = round((13 - HOLD_SECONDS) * RATE)
    learning = block.flags[:end] & Flag.LEARNING
    assert np.flatnonzero(learning).tolist() == list(range(RATE, RATE + RATE // 20))
    assert rms(scalp_error(scan, block)[3 * RATE : end]) < 10 < 300 < rms(scan.gradient)


def test_skipped_channels_are_left_as_they_are():
    scan = scanned(Run(1), seconds=5)
    block = cancel(scan, skip=("T8",))
    np.testing.assert_array_equal(block.samples[:, 1], block.raw[:, 1])
    np.testing.assert_array_equal(block.samples[:, 0], cancel(scan).samples[:, 0])


@pytest.mark.parametrize("offset", [0, -40])
def test_output_does_not_depend_on_block_sizes(offset):
    scan = scanned(Run(1, 3), seconds=5)
    whole, pieces = (cancel(scan, seed=seed, start_offset_ms=offset) for seed in (None, 1))
    np.testing.assert_array_equal(pieces.samples, whole.samples)
    np.testing.assert_array_equal(pieces.flags, whole.flags)


def test_the_gateware_scripts_raise_every_flag():
    flags = np.concatenate([modelled(script)[2] for script in scripts(3).values()])
    assert Flag(int(np.bitwise_or.reduce(flags))) == ~Flag.MISSING


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"averages": 0}, "averages is 0; it must be 1 to 256"),
        ({"mode": "slices"}, "'volume' or 'slice'"),
        ({"mode": "slice"}, "needs gradient.duration_ms"),
        ({"skip": ("Cz",)}, "'Cz', which is not a channel"),
        ({"duration_ms": 2000}, "256 channels at 16000 Hz leave room for 1792 ms"),
        ({"start_offset_ms": -300}, "leave room for 256 ms"),
    ],
)
def test_impossible_settings_are_refused(settings, message):
    layout = Layout(16000, tuple(f"E{n}" for n in range(256)), ())
    with pytest.raises(QuietboreError, match=message):
        Canceller(layout, GradientSettings(**settings))
