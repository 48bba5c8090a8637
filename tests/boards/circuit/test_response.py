"""The circuit in ngspice, and the simulator's model of it."""

import shutil

import numpy as np
import pytest

from quietbore_boards.circuit.rack import Rack
from quietbore_boards.circuit.spice import Bench, measure, rejection
from quietbore_sim.signals.rack_response import input_filter

pytestmark = pytest.mark.skipif(
    not shutil.which("ngspice"),
    reason="install ngspice to test the front end's frequency response and common-mode rejection",
)


def decibels(gain):
    return 20 * np.log10(np.abs(gain))


def test_the_response_passes_eeg_stops_the_modulators_alias_and_is_the_simulators(rack):
    hertz = np.array([1, 40, 100, 714, 4000, 16_000, 1_024_000])
    gains = measure(rack, Bench({"module5.E3": 1}), hertz)
    gain, others = gains[:, 42], np.delete(gains, 42, axis=1)
    assert (decibels(gain[:3]) > [-0.01, -0.1, -0.6]).all()
    assert decibels(gain[-1]) < -65
    assert decibels(others[:3]).max() < -100
    # The simulator leaves out the reference buffers' lag, which is below -74 dB.
    np.testing.assert_allclose(gain[:-1], input_filter(hertz[:-1]), rtol=0, atol=2e-4)


def test_a_pair_gives_its_own_difference_whatever_the_reference_does():
    rack, hertz = Rack(modules=1), np.array([1.0, 40])
    pair = measure(
        rack, Bench({"module0.BP": 0.5, "module0.BN": -0.5}, pairs=["module0.JP8"]), hertz
    )
    np.testing.assert_allclose(pair[:, 7], input_filter(hertz), rtol=0.015)
    moved = measure(rack, Bench({"reference.E_REF": 1}, pairs=["module0.JP8"]), hertz)
    np.testing.assert_allclose(moved[:, 0], -input_filter(hertz), rtol=0.005)
    assert decibels(moved[:, 7]).max() < -80


def test_64_mismatched_channels_reject_mains_only_with_the_reference_buffered(rack):
    pairs = ["module0.JP7", "module7.JP8"]
    assert rejection(rack, Bench(pairs=pairs), 50, draws=3).min() > 70
    assert rejection(rack, Bench(buffered=False), 50, draws=1).max() < 35
