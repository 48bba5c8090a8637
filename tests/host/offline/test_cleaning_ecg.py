"""Awkward ECGs and channels, through the whole of `clean`."""

import functools
import warnings

import mne
import numpy as np
import pytest

import quietbore
from quietbore_sim.scan import simulate_scan

RATE, ECG = 500, 15
LATE = slice(18 * RATE, None)


@functools.cache
def subject(tesla=3.0):
    return simulate_scan(seconds=36, rate=RATE, channels=16, runs=(), field_tesla=tesla)


def clean(samples, names):
    info = mne.create_info(list(names), RATE, "eeg")
    with warnings.catch_warnings(record=True) as caught, mne.use_log_level("error"):
        warnings.simplefilter("always")
        cleaned = quietbore.clean(mne.io.RawArray(samples.T * 1e-6, info))
    return cleaned.get_data().T * 1e6, " ".join(str(each.message) for each in caught)


def left(output, scan, rows=LATE, columns=slice(ECG)):
    """The share of the artifact's rms that is still there."""
    error = (output - scan.clean[: len(output)])[rows, columns]
    return error.std(axis=0).mean() / scan.pulse[: len(output)][rows, columns].std(axis=0).mean()


def test_the_last_heartbeat_50_ms_before_the_end():
    scan = subject()
    output, _ = clean(scan.samples[: round((scan.beats[-2] + 0.05) * RATE)], scan.names)
    assert left(output, scan, slice(-RATE, None)) < 0.4


@pytest.mark.parametrize("trouble", ["upside down", "tall flow wave", "falls off"])
def test_beats_are_found_despite_the_ecg(trouble):
    scan = subject(7.0 if trouble == "tall flow wave" else 3.0)
    samples = scan.samples
    if trouble == "upside down":
        samples[:, ECG] *= -1
    elif trouble == "falls off":
        samples[15 * RATE :, ECG] = np.random.default_rng(0).normal(0, 300, 21 * RATE)
    else:
        time = np.arange(len(samples))[:, None] / RATE - scan.beats
        samples[:, ECG] += 2000 * np.exp(-0.5 * ((time - 0.2) / 0.04) ** 2).sum(axis=1)
    assert left(clean(samples, scan.names)[0], scan) < 0.35


@pytest.mark.parametrize(("place", "name"), [(0, "EKG+"), (7, "ecg"), (3, "ECG ECG")])
def test_the_ecg_may_be_anywhere_and_every_eeg_channel_is_cleaned(place, name):
    scan, order = subject(), np.insert(np.arange(ECG), place, ECG)
    names = [name if column == ECG else scan.names[column] for column in order]
    output = clean(scan.samples[:, order], names)[0][:, np.argsort(order)]
    np.testing.assert_allclose(output[:, ECG], scan.samples[:, ECG], atol=1e-6)
    assert max(left(output, scan, columns=[column]) for column in range(ECG)) < 0.5


def test_flat_railed_and_nan_channels_are_named_and_harm_no_other():
    scan = subject()
    samples = scan.samples
    samples[:, 1], samples[:, 4], samples[:, 9] = 0, 3276.7, np.nan
    output, warned = clean(samples, scan.names)
    for column in 1, 4, 9:
        assert scan.names[column] in warned.partition("left with more pulse artifact")[2]
    assert left(output, scan, columns=[n for n in range(ECG) if n not in (1, 4, 9)]) < 0.35
