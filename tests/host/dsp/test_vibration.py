import pytest

import quietbore
from quietbore.artifacts.gradient.period import find_period
from quietbore.core.block import Block
from quietbore.dsp.decimate import Decimator
from quietbore.dsp.vibration import resembles_vibration
from quietbore_sim.scan import Run, simulate_scan


def decimated(samples, rate):
    return Decimator(1000, rate).process(Block.of(0, samples), final=True).samples


@pytest.mark.parametrize("rate", [250, 500])
@pytest.mark.parametrize("microvolts", [15, 60])
@pytest.mark.parametrize("seed", range(5))
def test_a_pump_with_a_motor_and_a_head_movement_is_not_a_scan(seed, microvolts, rate):
    scan = simulate_scan(
        seconds=14,
        rate=1000,
        channels=12,
        ecg=False,
        runs=(),
        realistic=True,
        pump_microvolts=microvolts,
        head_movements=[7],
        seed=seed,
    )
    samples = decimated(scan.samples, rate)
    for seconds in 2, 3, 6:
        for start in range(1, 14 - seconds, 2):
            assert find_period(samples[start * rate : (start + seconds) * rate], rate) is None


@pytest.mark.parametrize("rate", [125, 250, 500])
@pytest.mark.parametrize(("slices", "gap"), [(12, 0), (16, 0), (24, 0), (40, 0), (12, 0.3)])
def test_a_scan_over_a_pump_is_not_vibration(slices, gap, rate):
    run = Run(0, 9, tr=1, slices=slices, gap=gap)
    scan = simulate_scan(seconds=6, rate=1000, channels=8, runs=[run], pump_microvolts=5)
    assert not resembles_vibration(decimated(scan.samples, rate)[2 * rate : 5 * rate], rate)


@pytest.mark.parametrize("live", [False, True])
def test_clean_reports_no_run_in_a_pump_with_loops_and_a_movement(live):
    scan = simulate_scan(
        seconds=30,
        rate=500,
        channels=33,
        runs=(),
        realistic=True,
        loops=4,
        pump_microvolts=15,
        head_movements=[20],
    )
    cleaned, details = quietbore.clean(scan.to_raw(), live=live, return_details=True)
    assert not details.decisions["runs"]
    assert "BAD_gradient" not in cleaned.annotations.description
