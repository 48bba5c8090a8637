import numpy as np
import pytest

from quietbore import QuietboreError
from quietbore.protocol import Flag
from quietbore.stages.block import Block, Layout, Pipeline
from quietbore.stages.canceller import GradientSettings
from quietbore.stages.decimate import Decimator
from quietbore.stages.gradient import GradientRemover, Timing
from quietbore.stages.gradient.runs import find_runs
from quietbore_sim.scan import Run, simulate_scan
from support.blocks import run_stage

RATE = 4000


def scan_of(*runs, seconds=20, **options):
    return simulate_scan(seconds=seconds, rate=RATE, channels=3, runs=runs, pulse=False, **options)


def decimated(samples):
    return run_stage(Decimator(RATE, 500), Block.of(0, samples)).samples


def remover(names, triggers, length, **settings):
    timing = Timing(list(triggers), length, RATE)
    return GradientRemover(Layout(500, tuple(names), (0, 1)), GradientSettings(**settings), timing)


def residue(scan, triggers=None, seed=None, **settings):
    """What is left of the artifact, with no EEG to hide it; the flags; the findings."""
    triggers = scan.triggers if triggers is None else triggers
    stage = remover(scan.names, triggers, len(scan.gradient), **settings)
    output = run_stage(Pipeline([Decimator(RATE, 500), stage]), Block.of(0, scan.gradient), seed)
    return output.samples, output.flags, stage.findings()


def assert_removed(scan, left):
    assert left.std() < 0.01 * decimated(scan.gradient).std()


@pytest.mark.parametrize(
    "runs",
    [
        [Run(2, 16)],
        [Run(2, 15, tr=1.13)],
        [Run(2, 16, gap=0.03)],
        [Run(3 / RATE, 19)],
        [Run(1, 8), Run(10.3, 12, tr=0.7, slices=10)],
    ],
)
def test_runs_are_cleaned(runs):
    scan = scan_of(*runs)
    left, flags, found = residue(scan)
    assert_removed(scan, left[(flags & Flag.LEARNING) == 0])
    assert np.count_nonzero(flags & Flag.LEARNING) <= 24 * len(runs)
    reported = [(run["tr_s"], run["volumes"]) for run in found.decisions["gradient_runs"]]
    assert reported == [(pytest.approx(run.tr, abs=1e-5), run.volumes) for run in runs]


def test_a_period_between_samples_is_followed():
    period = 2001.37 / RATE
    time = np.arange(30 * RATE)[:, None] / RATE
    artifact = sum(500 * np.sin(2 * np.pi * k * time / period + k) for k in range(8, 90, 8))
    triggers = np.ceil(np.arange(59) * period * RATE).astype(int)
    stages = Pipeline([Decimator(RATE, 500), remover("a", triggers, len(time))])
    assert (
        run_stage(stages, Block.of(0, artifact)).samples[10:14_000].std() < 0.002 * artifact.std()
    )


def test_a_file_that_ends_within_a_volume_is_cleaned_to_its_end():
    scan = scan_of(Run(2, 30), seconds=15.4)
    assert_removed(scan, residue(scan)[0][-200:-6])


def test_lost_and_spurious_triggers_change_nothing_and_are_reported():
    scan = scan_of(Run(2, 16))
    stray = [RATE // 2, scan.triggers[9] + 1234]
    left, _, found = residue(scan, np.sort([*np.delete(scan.triggers, [1, 6]), *stray]))
    np.testing.assert_allclose(left, residue(scan)[0], atol=1e-6)
    assert found.decisions["lost_triggers_s"] == pytest.approx([3, 8], abs=1e-3)
    assert found.decisions["spurious_triggers_s"] == pytest.approx(np.divide(stray, RATE), abs=1e-3)


def test_a_pause_as_long_as_a_volume_gets_no_template():
    scan = scan_of(Run(1, 8), Run(10, 8))
    np.testing.assert_array_equal(residue(scan)[0][4520:4980], decimated(scan.gradient)[4520:4980])


@pytest.mark.parametrize(("gap", "slices"), [(0.04, 1), (0, 16), (0, 1)])
def test_slice_markers_are_gathered_into_volumes(gap, slices):
    triggers = scan_of(Run(2, 16, gap=gap)).slice_triggers
    (run,), spurious = find_runs(np.delete(triggers, 37), RATE, GradientSettings(slices=slices))
    assert (run.period, run.volumes, spurious) == (pytest.approx(RATE), 16, [])


def test_offset_drift_and_a_spike_pass_and_pauses_are_untouched():
    scan = scan_of(Run(2, 16))
    wanted = 200_000 + np.linspace(0, 5000, len(scan.gradient))[:, None] * [1, -1, 0.3]
    wanted[42_000:42_080] += 100 * np.hanning(80)[:, None]
    stages = Pipeline([Decimator(RATE, 500), remover(scan.names, scan.triggers, len(wanted))])
    output = run_stage(stages, Block.of(0, wanted + scan.gradient)).samples
    error = output - residue(scan)[0] - decimated(wanted)
    assert np.abs(error[5000:5500]).max() < 0.1  # the spike's own volume
    assert np.abs(error).max() < 100 / 12
    pauses = np.r_[:994, 9006:10_000]
    np.testing.assert_array_equal(output[pauses], decimated(wanted + scan.gradient)[pauses])


def test_block_cuts_do_not_matter():
    scan = scan_of(Run(1, 8, tr=1.0003), Run(10.3, 12, tr=0.7, slices=10))
    whole, cut = residue(scan, averages=3), residue(scan, seed=0, averages=3)
    np.testing.assert_allclose(cut[0], whole[0], atol=1e-8)
    np.testing.assert_array_equal(cut[1], whole[1])


def test_no_more_than_the_average_is_held_back():
    scan = scan_of(Run(1, 18))
    stage = remover(scan.names, scan.triggers, len(scan.gradient), averages=4)
    samples = decimated(scan.gradient)
    for start in range(0, len(samples), 100):
        assert stage.process(Block.of(start, samples[start : start + 100])).stop > start - 6 * 500


def test_one_trigger_is_enough_in_continuous_mode():
    scan = scan_of(Run(2, 12))
    left, _, _ = residue(scan, scan.triggers[:1], continuous=True, duration_ms=1000, averages=4)
    assert_removed(scan, left[:6990])
    np.testing.assert_array_equal(left[7020:], decimated(scan.gradient)[7020:])


def test_offset_duration_and_skip_are_honoured():
    scan = scan_of(Run(2, 16, gap=0.4, slices=8))
    late = scan.triggers + RATE // 10
    left, flags, _ = residue(scan, late, start_offset_ms=-100, duration_ms=620, skip=("ECG",))
    assert_removed(scan, left[:, :2])
    np.testing.assert_array_equal(left[:, 2], decimated(scan.gradient)[:, 2])
    assert not flags[1320:1490].any()
    with pytest.raises(QuietboreError, match="'Xz', which is not a channel"):
        residue(scan, skip=("Xz",))


def test_slice_mode_averages_slices():
    time = np.arange(4 * RATE)[:, None] / RATE
    artifact = 1000 * np.sin(2 * np.pi * 50 * time) * (1 + time)  # too changeable for volumes
    settings = {"mode": "slice", "slices": 10, "duration_ms": 1000, "averages": 2}
    stage = remover("a", range(0, len(time), RATE), len(time), **settings)
    output = run_stage(Pipeline([Decimator(RATE, 500), stage]), Block.of(0, artifact))
    assert np.abs(output.samples[500:1500]).max() < 5
