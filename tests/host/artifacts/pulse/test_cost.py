"""The cost that a recording reports, against what a small probe really keeps."""

import functools
from dataclasses import replace

import numpy as np
import pytest

from quietbore.artifacts.pulse.cost import DEPTHS, filter_cost
from quietbore.dsp.head_model import head_model
from support.pulse_cleaning import RATE, clean, subject

both_modes = pytest.mark.parametrize("live", [False, True], ids=["offline", "live"])
SECONDS = 36
LATE = slice(24 * RATE, -RATE)  # the report is of the last fit
PROBE_MICROVOLTS = 0.3  # too small to change the fit, or to be taken for an event


@functools.cache
def plain(live):
    return clean(subject(seconds=SECONDS), live=live)


def probe_gains(maps, live):
    """For each row of `maps`, the share that passes of its own noise, pink from 1 to 30 Hz."""
    scan = subject(seconds=SECONDS)
    hertz = np.fft.rfftfreq(len(scan.clean), 1 / RATE)[:, None]
    # The probes take turns among the frequencies, so that one run measures them all.
    turns = np.arange(len(hertz))[:, None] % len(maps) == np.arange(len(maps))
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random(turns.shape))
    spectra = turns * phases * (hertz >= 1) * (hertz <= 30) / np.sqrt(np.maximum(hertz, 1))
    courses = np.fft.irfft(spectra, axis=0)
    courses *= PROBE_MICROVOLTS / courses.std(axis=0)
    maps = maps / np.linalg.norm(maps, axis=1, keepdims=True)
    probed = replace(scan, clean=scan.clean + np.pad(courses @ maps, [(0, 0), (0, 1)]))
    passed = (clean(probed, live=live).samples - plain(live).samples)[LATE, scan.eeg]
    return np.sum(np.linalg.lstsq(courses[LATE], passed)[0] * maps, axis=1)


@both_modes
def test_an_electrode_keeps_what_is_reported(live):
    reported = np.array(list(plain(live).found.decisions["pulse"]["channel_gain"].values()))
    chosen = np.argsort(reported)[[0, 16, -1]]
    assert probe_gains(np.eye(32)[chosen], live) == pytest.approx(reported[chosen], abs=0.1)


@both_modes
@pytest.mark.parametrize("depth", DEPTHS)
def test_a_dipole_in_the_simulators_head_keeps_what_is_reported(depth, live):
    scan, decisions = subject(seconds=SECONDS), plain(live).found.decisions["pulse"]
    reported = decisions["dipole_gain"][depth]
    name = min(reported, key=reported.get)
    place = DEPTHS[depth] * head_model(scan.layout).electrodes[scan.names.index(name)]
    maps = scan.head.dipole_maps([place] * 3, np.eye(3))
    gains = probe_gains(np.linalg.qr((maps - maps.mean(axis=1, keepdims=True)).T)[0].T, live)
    assert gains.mean() == pytest.approx(reported[name], abs=0.1)
    assert gains.min() > decisions["least_dipole_gain"][depth][name] - 0.1


def test_a_filter_that_takes_a_quarter_of_everything_is_reported_so():
    scan = subject(seconds=SECONDS)
    found = filter_cost(np.eye(32) / 4, scan.names[:32], head_model(scan.layout))
    decisions = found.decisions
    tables = *decisions["dipole_gain"].values(), *decisions["least_dipole_gain"].values()
    for table in decisions["channel_gain"], *tables:
        assert table == dict.fromkeys(scan.names[:32], 0.75)
    assert found.notes[0].count("keeps 75%") == 3


def test_a_negative_gain_is_said_in_words():
    (note,) = filter_cost(np.diag([0, 0, 1.05]), ["a", "b", "c"], None).notes
    assert "keeps 100% (least at c, only an upside-down copy of 5% of its size)" in note
