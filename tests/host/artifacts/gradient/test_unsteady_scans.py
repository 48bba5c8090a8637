"""Scans that are gated, slip, or differ between volumes are cleaned or marked, offline and live."""

import functools

import mne
import numpy as np
import pytest
from scipy import signal

import quietbore
from quietbore_sim.scan import Run, simulate_scan

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
both_ways = pytest.mark.parametrize("live", [False, True], ids=["offline", "live"])
RATE, SECONDS = 2000, 30
STEADY = Run(2, 26, slices=14, gap=0.03)
GATED = 1 + np.cumsum(np.random.default_rng(0).uniform(1.2, 1.7, 18))


@functools.cache
def scan_of(*runs, seed=0):
    return simulate_scan(
        seconds=SECONDS, rate=RATE, channels=10, runs=runs, pulse=False, ecg=False, seed=seed
    )


def result(truth, samples, triggers, live):
    """The unmarked error's rms and peak from 12 s on, the seconds marked there, and the runs."""
    info = mne.create_info(scan_of(STEADY).names, RATE, "eeg")
    raw = mne.io.RawArray(samples.T * 1e-6, info, verbose="error")
    raw.set_annotations(mne.Annotations(np.divide(triggers, RATE), 0, "Response/R128"))
    setup = {"pulse": {"method": "none"}, "pump": {"remove": False}}
    cleaned, details = quietbore.clean(raw, live=live, setup=setup, return_details=True)
    output = cleaned.get_data(reject_by_annotation="NaN", verbose="error").T * 1e6
    error = (output - signal.resample_poly(truth, 500, RATE, axis=0))[12 * 500 : 27 * 500]
    marked = np.isnan(error[:, 0])
    error = error[~marked] - error[~marked].mean(axis=0)
    return error.std(), np.abs(error).max(), marked.sum() / 500, details.decisions["runs"]


def axes_scaled(scan, gains):
    """Each volume's artifact, with three of its waveforms at that volume's gains."""
    maps, gradient = np.linalg.svd(scan.gradient, full_matrices=False)[2][:3], scan.gradient.copy()
    for start, gain in zip(scan.triggers, gains, strict=False):
        volume = gradient[start : start + RATE]
        volume += volume @ maps.T * (gain - 1) @ maps
    return gradient


@both_ways
@pytest.mark.parametrize("marked", [True, False], ids=["triggers", "none"])
def test_a_cardiac_gated_scan(live, marked):
    scan = scan_of(*(Run(onset, 1, tr=0.8, slices=12) for onset in GATED))
    rms, peak, bad, (run,) = result(scan.clean, scan.samples, scan.triggers[: 99 * marked], live)
    assert rms < 3 and peak < 25 and bad == 0
    assert (run["volumes"], run["gated"]) == (18, True)
    assert run["tr_s"] == pytest.approx(np.diff(GATED).mean(), abs=0.001)


@both_ways
def test_a_tr_that_varies_with_little_silence(live):
    onsets = 1 + np.cumsum(np.random.default_rng(1).uniform(1.0, 1.25, 24))
    scan = scan_of(*(Run(onset, 1, slices=12) for onset in onsets))
    rms, peak, bad, _ = result(scan.clean, scan.samples, scan.triggers, live)
    assert rms < 3 and peak < 30 and bad < 1.5


def test_a_gated_scan_is_the_same_in_any_blocks():
    scan = scan_of(*(Run(onset, 1, tr=0.8, slices=12) for onset in GATED))
    outputs = []
    for size in 29, 3000:
        cleaner = quietbore.Cleaner(scan.names, RATE, setup={"pulse": {"method": "none"}})
        blocks = np.split(scan.samples[: 11 * RATE], range(size, 11 * RATE, size))
        outputs.append(np.vstack([cleaner.process(block).samples for block in blocks]))
    np.testing.assert_allclose(*outputs, atol=1e-6)
    assert outputs[0][-1000:].std() < 30


@both_ways
@pytest.mark.parametrize("lost", [1, 4, 15, -3])
def test_a_slip_costs_little_more_than_its_volume(live, lost):
    scan, at = scan_of(STEADY), round(16.4 * RATE)
    kept = np.r_[:at, at + lost : len(scan.clean)]
    triggers = scan.triggers - lost * (scan.triggers > at)
    rms, peak, bad, (run,) = result(scan.clean[kept], scan.samples[kept], triggers, live)
    assert rms < 3 and peak < 40 and bad < (2.5 if live else 1.6)
    assert run["volumes"] == 26


@pytest.mark.parametrize("pattern", [2, 3])
def test_volumes_that_differ_in_a_pattern(pattern):
    scan, label = scan_of(STEADY), scan_of(Run(0, 1, tr=0.3, slices=11), seed=1).gradient[:RATE]
    samples = scan.samples
    for start in scan.triggers[::pattern]:
        samples[start + 400 : start + RATE] += label[:-400]
    rms, peak, bad, (run,) = result(scan.clean, samples, scan.triggers, live=False)
    assert rms < 4 and peak < 30 and bad == 0
    assert (run["volumes"], run["tr_s"]) == (26, pytest.approx(1))


def test_volumes_whose_gains_differ_at_random_are_cleaned():
    scan = scan_of(STEADY)
    gradient = axes_scaled(scan, np.random.default_rng(2).normal(1, 0.3, (26, 3)))
    rms, peak, bad, _ = result(scan.clean, scan.clean + gradient, scan.triggers, live=False)
    assert rms < 3 and peak < 30 and bad < 5


ECHO = pytest.mark.xfail(strict=True, reason="the FPGA's template of one volume echoes a spike")


@pytest.mark.parametrize(
    ("live", "size"),
    [(False, 0.03), (False, 0.3), (True, 0.03), pytest.param(True, 0.3, marks=ECHO)],
)
def test_what_no_template_holds_is_marked(live, size):
    scan, other = scan_of(STEADY), scan_of(Run(0, 1, tr=0.3, slices=7)).gradient[:RATE]
    samples = scan.samples
    for start, sign in zip(scan.triggers[[13, 17, 18]], [1, -1, 1], strict=True):
        samples[start : start + RATE] += sign * size * other
    rms, peak, bad, _ = result(scan.clean, samples, scan.triggers, live)
    assert rms < 3 and peak < 30 and 0.9 <= bad < 5


@both_ways
def test_spikes_and_muscle_in_a_scan_are_not_marked(live):
    scan, rng = scan_of(STEADY), np.random.default_rng(3)
    truth = scan.clean.copy()
    spike = 400 * np.exp(-0.5 * (np.arange(-100, 100) / (0.008 * RATE)) ** 2)
    truth[15 * RATE :][:200] += np.outer(spike, np.linspace(0.2, 1, 10))
    truth[20 * RATE :][:1000, :3] += rng.normal(0, 60, (1000, 3))
    assert result(truth, truth + scan.gradient, scan.triggers, live)[2] == 0


@both_ways
def test_junk_that_repeats_is_no_run(live):
    scan = scan_of(STEADY)
    junk = np.random.default_rng(4).normal(0, 2000, (400, 10))
    samples = scan.clean.copy()
    samples[: 8 * RATE] += np.tile(junk, (40, 1))
    assert not result(scan.clean, samples, [], live)[3]


@pytest.mark.parametrize("kind", ["square wave", "clicks", "swelling tones"])
def test_interference_that_repeats_is_no_run(kind):
    truth, times = scan_of(STEADY).clean, np.arange(SECONDS * RATE) / RATE
    tones = sum(40 * np.sin(2 * np.pi * hertz * times) for hertz in (42, 63, 105, 147))
    wave = {
        "square wave": 200 * signal.square(2 * np.pi * 7 * times),
        "clicks": 1500 * (np.arange(len(times)) % 400 == 0),
        "swelling tones": tones * (1 + np.sin(2 * np.pi * 1.5 * times)) ** 2 / 2,
    }[kind]
    samples = truth + np.outer(wave, np.linspace(0.5, 1.5, 10))
    raw = mne.io.RawArray(samples.T * 1e-6, mne.create_info(10, RATE, "eeg"), verbose="error")
    setup = {"pulse": {"method": "none"}, "pump": {"remove": False}}
    assert not quietbore.clean(raw, setup=setup, return_details=True)[1].decisions["runs"]


@both_ways
def test_a_glitch_at_the_start_is_no_gradient_artifact(public_data, live):
    raw = mne.io.read_raw(public_data / "scanner" / "ecg-3t.vhdr", verbose="error").crop(0, 10)
    cleaned, details = quietbore.clean(raw, live=live, return_details=True)
    assert list(cleaned.annotations.description) == ["BAD_glitch"]
    assert not any("gradient" in text for text in details.warnings)


@both_ways
@pytest.mark.parametrize("seconds", [0.0005, 0.008], ids=["stimulus", "spike"])
def test_large_events_at_uneven_times_are_no_gated_scan(live, seconds):
    truth = scan_of(STEADY).clean.copy()
    wave = 2000 * np.exp(-0.5 * (np.arange(-100, 100) / (seconds * RATE)) ** 2)
    for onset in GATED:
        truth[round(onset * RATE) :][:200] += np.outer(wave, np.linspace(0.5, 1, 10))
    assert not result(truth, truth, [], live)[3]
