import tracemalloc

import numpy as np
import pytest
from scipy import signal

from quietbore import QuietboreError
from quietbore.artifacts.gradient.offline import GradientRemover
from quietbore.config.gradient import GradientSettings
from quietbore.config.setup import Setup
from quietbore.core.block import Block
from quietbore.core.flags import SampleFlag
from quietbore.core.layout import Layout
from quietbore.dsp.decimate import Decimator
from quietbore.io.recording import Recording
from quietbore.offline.cleaning import Cleaning
from quietbore_sim.scan import Run, simulate_scan
from support.blocks import run_stage

RATE = 2000
LEAK = 13 / np.sqrt(15)  # microvolts of the simulated EEG in a plain mean of 15 volumes


def scan_of(*runs, seconds=20, **options):
    return simulate_scan(seconds=seconds, rate=RATE, channels=4, runs=runs, pulse=False, **options)


@pytest.fixture(scope="module")
def scan():
    return scan_of(Run(2, 16, slices=14, gap=0.02), ecg=False)


def decimated(samples, output_rate=500):
    return run_stage(Decimator(RATE, output_rate), Block.of(0, samples)).samples


def removed(samples, triggers, *, seed=None, rate=RATE, output_rate=500, **settings):
    names = tuple("abcd"[: samples.shape[1]])
    layout = Layout(rate, names, tuple(range(len(names))))
    remover = GradientRemover(layout, GradientSettings(**settings), output_rate)
    whole = Block.of(0, samples)
    remover.prepare(whole.split(0 if seed is None else 7777), list(triggers))
    return run_stage(remover, whole, seed), remover.diagnostics()


def error_of(scan, output):
    return (output.samples - decimated(scan.clean))[
        output.flags & SampleFlag.GRADIENT_LEFT == 0
    ].std()


def test_offset_drift_and_a_spike_pass(scan):
    added = 200_000 + np.linspace(0, 5000, len(scan.clean))[:, None] * [1, -1, 0.3, 0]
    added[21_000:21_080] += 100 * np.hanning(80)[:, None]
    passed = removed(scan.samples + added, scan.triggers)[0].samples
    error = passed - removed(scan.samples, scan.triggers)[0].samples - decimated(added)
    assert np.abs(error[1100:8900]).max() < 100 / 15


def test_an_electrode_pop_stays_out_of_the_other_volumes(scan):
    samples = scan.samples
    samples[21_000:21_400, 1] += 3000 * np.hanning(400)
    error = removed(samples, scan.triggers)[0].samples - decimated(samples - scan.gradient)
    assert np.abs(error[1100:8900]).max() < 20


def test_a_pause_as_long_as_a_volume_parts_two_runs():
    scan = scan_of(Run(1, 8), Run(10, 8))
    output, found = removed(scan.samples, scan.triggers)
    assert [run["volumes"] for run in found.decisions["runs"]] == [8, 8]
    np.testing.assert_allclose(output.samples[4520:4980], decimated(scan.samples)[4520:4980])


def test_a_sequence_that_changes_with_no_pause():
    scan = scan_of(Run(1, 9, gap=0.02), Run(10, 12, tr=0.7, slices=9, gap=0.01), ecg=False)
    output, found = removed(scan.samples, scan.triggers)
    assert [run["volumes"] for run in found.decisions["runs"]] == [9, 12]
    assert error_of(scan, output) < LEAK * np.sqrt(15 / 8)


@pytest.mark.parametrize("marked", [True, False])
def test_even_slices_with_no_sign_of_a_volume(marked):
    scan = scan_of(Run(2, 16), ecg=False)
    output, _ = removed(scan.samples, np.delete(scan.slice_triggers, 37) if marked else [])
    assert error_of(scan, output) < LEAK


def test_block_cuts_do_not_matter(scan):
    whole, cut = (removed(scan.samples, scan.triggers, seed=seed)[0] for seed in (None, 0))
    np.testing.assert_allclose(cut.samples, whole.samples, atol=1e-6)
    np.testing.assert_array_equal(cut.flags, whole.flags)


def test_a_low_output_rate_is_cleaned_as_well(scan):
    output, _ = removed(scan.samples, scan.triggers, output_rate=125)
    assert (output.samples - decimated(scan.clean, 125)).std() < LEAK


def test_memory_does_not_grow_with_the_recording():
    rng = np.random.default_rng(0)
    volume = 1000 * rng.normal(size=(2000, 2))

    def peak(volumes):
        remover = GradientRemover(
            Layout(500, ("a", "b"), (0, 1)), GradientSettings(averages=4), 500
        )
        starts = range(0, 2000 * volumes, 2000)
        tracemalloc.start()
        remover.prepare(
            (Block.of(at, volume + rng.normal(size=(2000, 2))) for at in starts), starts
        )
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        assert remover.diagnostics().decisions["runs"][0]["volumes"] == volumes
        return most

    assert peak(60) - peak(30) < 30 * volume.nbytes / 4


def test_offset_duration_and_skip_are_honoured():
    scan = scan_of(Run(2, 16, gap=0.4, slices=8), ecg=False)
    late = scan.triggers + RATE // 10
    output, _ = removed(scan.samples, late, start_offset_ms=-100, duration_ms=620, skip=("d",))
    assert (output.samples - decimated(scan.clean))[:, :3].std() < LEAK
    np.testing.assert_allclose(output.samples[:, 3], decimated(scan.samples)[:, 3])
    assert not output.flags[1320:1490].any()
    with pytest.raises(QuietboreError, match="'Xz', which is not a channel"):
        removed(scan.samples, late, skip=("Xz",))


def test_one_trigger_and_a_duration_in_continuous_mode(scan):
    output, found = removed(scan.samples, scan.triggers[:1], continuous=True, duration_ms=1000)
    assert error_of(scan, output) < LEAK
    assert not found.warnings


def test_slice_mode_averages_slices():
    time = np.arange(6 * RATE)[:, None] / RATE
    # A slow tone that repeats with each volume, which no average of slices can hold.
    tone = 50 * np.sin(2 * np.pi * 3 * time)
    samples = tone + 1000 * np.sin(2 * np.pi * 50 * time)
    settings = {"mode": "slice", "slices": 10, "duration_ms": 1000}
    output, _ = removed(samples, range(0, len(time), RATE), **settings)
    assert np.abs(output.samples - decimated(tone))[500:2500].max() < 5


def volumes_at_500_hz():
    """Twelve volumes of 200 samples, with noise that leaves each one's mean and ends alone."""
    rng = np.random.default_rng(0)
    volumes = 1000 * rng.normal(size=(200, 1)) + 3 * rng.normal(size=(12, 200, 1))
    volumes[:, 1:] -= volumes[:, 1:].mean(axis=1, keepdims=True)
    volumes[:, 0] = 0
    return volumes


def test_the_window_is_the_plain_mean_of_the_sweeps_before():
    volumes = volumes_at_500_hz()
    output, _ = removed(volumes.reshape(-1, 1), range(0, 2400, 200), rate=500, window=3)
    expected = volumes[8] - volumes[5:8].mean(axis=0)
    np.testing.assert_allclose(output.samples[1600:1800], expected, atol=1.0)


@pytest.mark.parametrize(("threshold", "leaks"), [(0, True), (99, False)])
def test_a_sweep_below_the_correlation_threshold_stays_out(threshold, leaks):
    volumes = volumes_at_500_hz()
    volumes[[1, 2, 4, 5], 1:] += 300 * np.random.default_rng(1).normal(size=(4, 199, 1))
    settings = {"window": 8, "correlation_threshold": threshold}
    output, _ = removed(volumes.reshape(-1, 1), range(0, 2400, 200), rate=500, **settings)
    assert (output.samples[1800:2000].std() > 20) == leaks


@pytest.mark.parametrize("limit", [0, 8])
def test_each_sweep_may_move(limit):
    scan = scan_of(Run(2, 16, gap=0.2, slices=10), ecg=False)
    samples = scan.clean.copy()
    shifts = np.random.default_rng(0).integers(-5, 6, 16)
    for trigger, shift in zip(scan.triggers, shifts, strict=True):
        samples[trigger + shift :][:1800] += scan.gradient[trigger:][:1800]
    assert error_of(scan, removed(samples, scan.triggers, shift_limit=limit)[0]) < LEAK


def test_clipping_is_flagged_and_stays_out_of_the_template(scan):
    samples = scan.samples
    samples[21_000:21_300, 2] = 50_000
    output, found = removed(samples, scan.triggers)
    clipped = np.flatnonzero(output.flags & SampleFlag.CLIPPED)
    assert (clipped[0], clipped[-1]) == pytest.approx((5244, 5330), abs=2)
    assert (output.samples - decimated(scan.clean))[
        output.flags == SampleFlag.GRADIENT_REMOVED
    ].std() < LEAK
    (warning,) = found.warnings
    assert "limit at times: c. " in warning


def test_a_channel_that_always_clips_is_named_and_spares_the_others(scan):
    samples = scan.samples
    samples[:, 2] = np.clip(3 * samples[:, 2], -1500, 1500)
    output, found = removed(samples, scan.triggers)
    assert not np.any(output.flags & SampleFlag.CLIPPED)
    assert (output.samples - decimated(scan.clean))[1100:8900, [0, 1, 3]].std() < LEAK
    (warning,) = found.warnings
    assert "too often to mark: c. " in warning


def test_a_real_scan_with_no_markers(public_data):
    cleaning = Cleaning(Recording.open(public_data / "scanner" / "gradient-30ch.vhdr"), Setup())
    output = Block.join(list(cleaning.blocks())).samples
    (run,) = cleaning.diagnostics().decisions["runs"]
    assert (run["volumes"], run["tr_s"]) == (7, pytest.approx(1.95))
    band = signal.butter(4, [30, 100], "band", fs=500, output="sos")
    assert signal.sosfiltfilt(band, output, axis=0)[3500:9000].std() < 12


def test_dead_and_bridged_channels_spare_the_others(scan):
    samples = scan.samples
    samples[:, 2], samples[:, 3] = 0, samples[:, 1]
    output, _ = removed(samples, [])
    assert not output.samples[:, 2].round(3).any()
    assert (output.samples - decimated(scan.clean))[:, :2].std() < LEAK
