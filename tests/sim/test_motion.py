"""Loops, the pump and head movements."""

import numpy as np
import pytest
from scipy import signal

from quietbore_sim.scan import simulate_scan
from quietbore_sim.signals.loops import Loops
from quietbore_sim.signals.montage import on_scalp
from quietbore_sim.signals.pulse import FLOW, NOD, ROLL

RATE = 500
OPTIONS = {"seconds": 40, "rate": RATE, "realistic": True, "loops": 5, "pump_microvolts": 15}
LOOPS = slice(20, None)


@pytest.fixture(scope="module")
def scan():
    return simulate_scan(**OPTIONS, head_movements=[25, 10])


def unexplained(scan, part, lags):
    """The share of the electrodes' rms that a regression on the noisy loops leaves."""
    loops = (part + scan.clean)[:, LOOPS]
    design = np.hstack([np.roll(loops, lag, axis=0) for lag in lags])
    wanted = part[:, scan.eeg]
    return (wanted - design @ np.linalg.lstsq(design, wanted)[0]).std() / wanted.std()


def test_a_loop_gives_the_rate_of_change_of_its_flux():
    wires = Loops(on_scalp([90, 90, 0], [90, 0, 0]), np.zeros(3))  # nose, right ear, vertex
    maps = wires.pulse_maps(np.ones((4, 8)), 3, np.random.default_rng(0))
    microvolts = 1e6 * 3 * np.pi * 0.045**2 * np.radians(1)
    expected = microvolts * np.array([[1, 0, 0], [0, 1, 0], [0, 0, 0]])
    np.testing.assert_allclose(np.abs(maps[[NOD, ROLL, FLOW]]), expected, atol=1e-6)


def test_loops_hold_every_artifact_and_no_eeg(scan):
    assert scan.clean[:, LOOPS].std() == pytest.approx(0.5, rel=0.05)
    assert 35 < scan.pulse[:, LOOPS].std() < 70
    assert np.ptp(scan.gradient[:, LOOPS], axis=0).min() > 2000
    for part in (scan.pulse, scan.pump, scan.movement):
        assert 0.002 < unexplained(scan, part, range(8)) < 0.15


def test_loops_need_delays(scan):
    artifact = scan.pulse + scan.pump
    assert unexplained(scan, artifact, [0]) > 2 * unexplained(scan, artifact, range(8))


def test_the_pump_is_narrow_band_and_throbs(scan):
    pump = scan.pump[:, scan.eeg]
    assert pump.std() == pytest.approx(15, rel=0.02)
    hertz, power = signal.welch(pump, RATE, nperseg=2000, axis=0)
    power = power.sum(axis=1) / power.sum()
    assert power[hertz < 25].sum() < 0.01
    assert np.sort(power)[-40:].sum() > 0.95  # in 10 Hz
    hertz, power = signal.welch(np.sum(pump**2, axis=1), RATE, nperseg=5000)
    assert 0.95 < hertz[power[hertz < 2].argmax()] < 1.35


def test_a_movement_is_large_within_its_span_and_has_the_pulses_maps(scan):
    assert scan.movement_spans[:, 0].tolist() == [10, 25]
    outside = np.ones(len(scan.clean), bool)
    for start, stop in np.round(scan.movement_spans * RATE).astype(int):
        assert 700 < np.abs(scan.movement[start:stop]).max() < 2000
        outside[start - 5 : stop + 5] = False
    assert np.abs(scan.movement[outside]).max() < 1
    maps = np.linalg.svd(scan.pulse[:, scan.eeg], full_matrices=False)[2][:3]
    movement = scan.movement[:, scan.eeg]
    assert (movement @ maps.T @ maps).std() > 0.99 * movement.std()


def test_a_movement_changes_the_other_artifacts_for_good(scan):
    still = simulate_scan(**OPTIONS)
    before, after = slice(0, 10 * RATE), slice(30 * RATE, None)
    for name in ("pulse", "gradient"):
        moved, unmoved = getattr(scan, name), getattr(still, name)
        np.testing.assert_allclose(moved[before], unmoved[before], atol=1e-6)
        assert 0.02 < (moved - unmoved)[after].std() / unmoved[after].std() < 0.08
