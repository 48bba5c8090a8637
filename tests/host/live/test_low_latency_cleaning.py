"""With `output.low_latency` the stream is sooner, as clean, and marked wherever it is not."""

import functools

import numpy as np
import pytest
from scipy import signal

from quietbore import Cleaner
from quietbore_sim.scan import Run, simulate_scan

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
RATE, SECONDS = 5000, 11
SETUP = {"pulse": {"method": "none"}, "pump": {"remove": False}, "output": {"low_latency": True}}
STEADY = (Run(1, 9, slices=14, gap=0.013),)
ONSETS = np.cumsum(np.random.default_rng(0).uniform(0.9, 1.3, 9))
GATED = tuple(Run(onset, 1, tr=0.6, slices=9) for onset in ONSETS)


@functools.cache
def scan_of(runs):
    return simulate_scan(seconds=SECONDS, rate=RATE, channels=8, runs=runs, pulse=False, ecg=False)


def cleaned(scan, stop=SECONDS, size=RATE, setup=SETUP):
    """The error and the marks, for a scan that is cut short at `stop` seconds."""
    samples, end = scan.samples, round(stop * RATE)
    samples[end:] -= scan.gradient[end:]
    cleaner, chunks = Cleaner(scan.names, RATE, setup=setup), []
    for at in range(0, len(samples), size):
        markers = [(t - at, "R128") for t in scan.triggers if at <= t < min(at + size, end)]
        chunks.append(cleaner.process(samples[at : at + size], markers))
    output = np.vstack([chunk.samples for chunk in chunks])
    truth = signal.resample_poly(scan.clean, 1, RATE // 500, axis=0)[: len(output)]
    return (output - truth)[50:-50], np.hstack([chunk.bad for chunk in chunks])[50:-50]


@pytest.mark.parametrize("stop", [3.2345, 4.0, 4.46, 8.0, 8.2345, 8.46, 8.987])
def test_nothing_is_left_unmarked_when_a_scan_is_aborted(stop):
    error, bad = cleaned(scan_of(STEADY), stop)
    assert np.abs(error[round(stop * 500) - 100 :][~bad[round(stop * 500) - 100 :]]).max() < 25
    assert stop < 6 or bad[3000:].sum() < 150


def test_a_gated_volume_is_cleaned_from_its_start():
    error, bad = cleaned(scan_of(GATED))
    usual, usually_bad = cleaned(scan_of(GATED), setup=SETUP | {"output": {}})
    assert np.abs(error[~bad]).max() < min(np.abs(usual[~usually_bad]).max(), 40)
    assert error[3500:].std() < 1.1 * usual[3500:].std() and bad[3500:].sum() < 75


def test_the_blocks_do_not_matter():
    (error, bad), (other, other_bad) = (cleaned(scan_of(STEADY), 8.3, size) for size in (37, RATE))
    np.testing.assert_allclose(error, other, atol=1e-6)
    np.testing.assert_array_equal(bad, other_bad)
    assert error[2500:4000].std() < 3


def test_no_kind_of_channel_holds_the_stream_back():
    cleaner = Cleaner(["Cz", "Pz", "Trigger"], RATE, setup=SETUP)
    assert len(cleaner.process(np.full((RATE + 14, 3), 5.0)).samples) == 501
