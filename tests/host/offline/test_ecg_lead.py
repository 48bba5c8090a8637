"""An ECG is known by its signal, and pulse artifact is not taken for one."""

import functools

import mne
import numpy as np
import pytest

import quietbore
from quietbore.offline.cleaning import open_recording
from quietbore_sim.scan import simulate_scan
from quietbore_sim.signals.scanner import Run

NAMES = [f"E{number}" for number in range(1, 9)]


@functools.cache
def subject(**options):
    return simulate_scan(**{"seconds": 24, "rate": 500, "channels": 8, "runs": ()} | options)


def raw_of(samples, names=NAMES, rate=500, types="eeg"):
    return mne.io.RawArray(samples.T * 1e-6, mne.create_info(names, rate, types), verbose="error")


def lead(raw, setup=None):
    layout = open_recording(raw, setup, None, live=False)[0].layout
    assert layout.ecg not in layout.eeg
    return None if layout.ecg is None else layout.names[layout.ecg]


@pytest.mark.parametrize("tesla", [0, 3, 7])
@pytest.mark.parametrize("heart_rate", [45, 130])
def test_an_unnamed_ecg_is_found_and_no_eeg_is_taken_for_one(tesla, heart_rate):
    samples = subject(field_tesla=tesla, heart_rate=heart_rate).samples
    assert lead(raw_of(np.roll(-samples, 3, axis=1))) == "E3"
    samples[:, 0] *= 8  # an electrode whose lead makes a large loop
    assert lead(raw_of(samples[:, :7], NAMES[:7])) is None


def test_it_is_found_under_gradient_artifact():
    samples = subject(rate=2000, runs=(Run(start=0.5),)).samples
    assert lead(raw_of(samples, rate=2000)) == "E8"
    assert lead(raw_of(samples[:, :7], NAMES[:7], 2000)) is None


def test_it_needs_no_unit_and_the_setup_has_the_last_word():
    assert lead(raw_of(subject().samples, types=["eeg"] * 7 + ["misc"])) == "E8"
    assert lead(raw_of(subject().samples), {"channels.eeg": ["E8"]}) is None


@pytest.mark.parametrize("name", ["ecg-3t", "ecg-7t"])
def test_real_ecgs_are_found_among_real_pulse_artifact(public_data, name):
    read = functools.partial(mne.io.read_raw, verbose="error")
    scalp = read(public_data / "scanner" / "pulse-30ch.vhdr")
    assert lead(scalp) is None
    ecg = read(public_data / "scanner" / f"{name}.vhdr").crop(0, 25).resample(500, verbose="error")
    data = np.vstack([scalp.get_data(stop=12_000)[:7], ecg.get_data(stop=12_000)[:1]])
    assert lead(raw_of(data.T * 1e6)) == "E8"


def two_leads(scan, dead_from, noise):
    samples = np.column_stack([scan.samples, -0.6 * scan.samples[:, -1]])
    dead = samples[round(dead_from * scan.rate) :, -2]
    dead[:] = np.random.default_rng(0).normal(0, noise, len(dead))
    return raw_of(samples, [*NAMES[:7], "ECG1", "ECG2"])


@pytest.mark.parametrize(("dead_from", "noise", "used"), [(0, 0, 2), (0, 300, 2), (24, 0, 1)])
def test_a_dead_lead_gives_way_to_the_next(dead_from, noise, used):
    assert lead(two_leads(subject(), dead_from, noise)) == f"ECG{used}"


@pytest.mark.parametrize("live", [False, True])
def test_the_second_lead_takes_over_when_the_first_falls_off(live):
    scan = subject(seconds=40, pulse=False)
    setup = {"pulse.method": "average", "pulse.beats_from": "ecg"}
    _, found = quietbore.clean(two_leads(scan, 22, 0), live=live, setup=setup, return_details=True)
    wanted = scan.beats[(scan.beats > 5) & (scan.beats < 39)]
    assert np.abs(wanted[:, None] - found.beats).min(axis=1).max() < 0.02
    assert any("ECG2 took over" in note for note in found.notes)
