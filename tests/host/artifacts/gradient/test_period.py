import numpy as np
import pytest

from quietbore.artifacts.gradient.period import find_period
from quietbore.core.block import Block
from quietbore.dsp.decimate import Decimator
from quietbore_sim.scan import Run, simulate_scan
from support.vibration import fan, pump

RATE, OUTPUT = 2000, 500


def decimated_scan(*runs, seconds, pulse=False):
    scan = simulate_scan(seconds=seconds, rate=RATE, channels=8, ecg=False, runs=runs, pulse=pulse)
    return Decimator(RATE, OUTPUT).process(Block.of(0, scan.samples), final=True).samples


@pytest.mark.parametrize(
    ("run", "slices"),
    [(Run(0, 9, tr=1.13007, slices=17, gap=0.004), 17), (Run(0, 9, tr=2.01, slices=9, gap=1.3), 9)],
)
def test_the_period_and_slices_are_found(run, slices):
    period = find_period(decimated_scan(run, seconds=6), OUTPUT)
    assert period.length == pytest.approx(run.tr * OUTPUT, abs=0.005)
    assert period.slices == slices


@pytest.mark.parametrize(
    "wave",
    [
        lambda t: 0 * t,
        lambda t: 2000 * np.sin(2 * np.pi * 50 * t) ** 3,
        lambda t: 3000 * np.exp(-(((t % 0.8 - 0.4) / 0.008) ** 2)),
    ],
    ids=["pulse artifact", "mains", "paced heart"],
)
def test_other_rhythms_are_not_a_scan(wave):
    samples = decimated_scan(pulse=True, seconds=8)
    assert find_period(samples + wave(np.arange(len(samples)) / OUTPUT)[:, None], OUTPUT) is None


@pytest.mark.parametrize("stroke_seconds", [0.42, 0.5, 0.83, 0.96])
@pytest.mark.parametrize("microvolts", [25, 65])
def test_a_strictly_periodic_pump_is_not_a_scan(stroke_seconds, microvolts):
    samples = decimated_scan(pulse=False, seconds=8)
    samples += pump(len(samples), OUTPUT, 8, (36, 48, 90), stroke_seconds, microvolts)
    assert find_period(samples, OUTPUT) is None


def test_a_fan_is_not_a_scan():
    samples = decimated_scan(pulse=False, seconds=8)
    assert find_period(samples + fan(len(samples), OUTPUT, 8, 31, 150), OUTPUT) is None


@pytest.mark.parametrize("gap", [0.0, 0.6])
def test_a_scan_as_small_as_a_pump_is_still_found(gap):
    scan = simulate_scan(seconds=6, rate=RATE, channels=8, ecg=False, runs=[Run(0, 9, gap=gap)])
    samples = Decimator(RATE, OUTPUT).process(Block.of(0, scan.gradient), final=True).samples
    samples *= 300 / np.median(np.abs(samples).max(axis=0))
    assert find_period(samples, OUTPUT) is not None
