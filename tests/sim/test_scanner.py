import numpy as np
import pytest

from quietbore.util.errors import QuietboreError
from quietbore_sim.scan import Run, simulate_scan


def scan_of(*runs, **options):
    return simulate_scan(**{"seconds": 6, "channels": 4, "runs": runs, **options})


def difference(first, second):
    return np.std(first - second) / np.std(first)


def volumes(scan):
    return scan.gradient[scan.triggers[:, None] + np.arange(int(0.9 * scan.rate))]


@pytest.mark.parametrize("rate", [500, 1000, 5000, 16000])
def test_artifact_is_millivolts_and_repeats_but_for_breathing(rate):
    scan = scan_of(Run(1.0), rate=rate)
    sizes = np.ptp(scan.gradient, axis=0)
    assert sizes.min() > 2_000 and sizes.max() < 25_000
    assert 1e-4 < difference(*volumes(scan)[1:3]) < 3e-3
    assert not scan.gradient[:rate].any()


def test_artifact_is_a_derivative_with_lines_at_the_slice_rate():
    scan = scan_of(Run(1.0, slices=20))
    power = np.abs(np.fft.rfft(volumes(scan)[1, :2000], axis=0)) ** 2
    assert power[10::10].sum() > 0.999 * power.sum()
    assert power[0].sum() < 1e-6 * power.sum()


def test_a_tr_off_the_sample_grid_shifts_each_volume_by_the_true_fraction():
    locked, late = scan_of(Run(1.0)), scan_of(Run(1.0, tr=1.00001, gap=0.00001))
    wave, shifted = locked.gradient[16_000:19_000], late.gradient[16_000:19_000]
    slope = np.gradient(wave, 1 / 4000, axis=0)
    assert np.sum((wave - shifted) * slope) / np.sum(slope**2) == pytest.approx(3e-5, rel=0.03)


def test_a_fast_amplifier_clock_is_a_longer_tr():
    fast = scan_of(Run(0.0), clock_ppm=100)
    assert fast.triggers.tolist() == [0, 4001, 8001, 12002, 16002]
    assert difference(fast.gradient, scan_of(Run(0.0, tr=1.0001)).gradient) < 0.01
    assert difference(fast.gradient, scan_of(Run(0.0, volumes=5)).gradient) > 0.05


@pytest.mark.parametrize(("tr", "samples"), [(1.13, 5650), (2.01, 10050)])
def test_triggers_do_not_suffer_from_rounding(tr, samples):
    scan = scan_of(Run(3 / 5000, tr=tr), rate=5000)
    assert scan.triggers[0] == 3
    assert set(np.diff(scan.triggers)) == {samples}


def test_dummies_give_artifact_without_triggers_and_gaps_are_silent():
    scan = scan_of(Run(1.0, volumes=4, slices=5, gap=0.5, dummies=2), rate=1000)
    assert scan.triggers.tolist() == [3000, 4000]
    assert scan.slice_triggers.tolist() == [*range(3000, 3500, 100), *range(4000, 4500, 100)]
    assert scan.gradient[1000:1500].std() > 100
    assert not scan.gradient[1560:2000].any()
    assert not scan.gradient[4560:].any()


def test_runs_keep_their_own_timing_and_may_cross_either_end():
    scan = scan_of(Run(-0.5, volumes=2), Run(4.0, volumes=9, tr=0.8), rate=1000)
    assert scan.triggers.tolist() == [500, 4000, 4800, 5600]
    assert not scan.gradient[1600:4000].any()
    assert min(scan.gradient[:70].std(), scan.gradient[-70:].std()) > 100


def test_a_movement_changes_the_artifact_from_then_on():
    still, moved = volumes(scan_of(Run(1.0))), volumes(scan_of(Run(1.0), movements=[3.0]))
    assert np.array_equal(still[:2], moved[:2])
    assert 0.005 < difference(still[2], moved[2]) < 0.1
    assert difference(moved[2], moved[4]) < 3e-3


def test_overlapping_runs_are_refused():
    with pytest.raises(QuietboreError, match="overlap"):
        scan_of(Run(1.0), Run(3.0))


@pytest.mark.parametrize(
    "options", [{"tr": 0}, {"tr": np.nan}, {"slices": 0}, {"gap": 1.0}, {"volumes": -1}]
)
def test_an_impossible_run_is_refused(options):
    with pytest.raises(QuietboreError, match=next(iter(options))):
        Run(0.0, **options)
