"""A warning names the cause that applies, and its advice helps."""

import warnings

import numpy as np
import pytest

import quietbore
from quietbore_sim.scan import Run, simulate_scan

RATE = 1000
both_ways = pytest.mark.parametrize("live", [False, True], ids=["offline", "live"])


def recording(**options):
    options = {"seconds": 24, "rate": RATE, "channels": 9, "realistic": True} | options
    return simulate_scan(**options).to_raw()


def details_of(raw, setup=None, live=False):
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return quietbore.clean(raw, setup=setup, live=live, return_details=True)[1]


def gated():
    onsets = 1 + np.cumsum(np.random.default_rng(0).uniform(1.2, 1.7, 14))
    return recording(runs=[Run(onset, 1, tr=0.8, slices=12) for onset in onsets])


@both_ways
def test_a_gated_scan_gives_no_warning(live):
    assert not details_of(gated(), live=live).warnings


@both_ways
def test_unlike_volumes_are_not_blamed_on_triggers_or_heartbeats(live):
    raw, rng = gated(), np.random.default_rng(0)
    for first in (raw.annotations.onset * RATE).astype(int):
        raw[:, first : first + 800] = rng.normal(0, 5e-3, (9, 800))
    first, *others = details_of(raw, {"gradient.marker": "R128"}, live).warnings
    assert first.startswith(("The scan has 14 triggers, but", "More is marked BAD_gradient"))
    assert not any("too few heartbeats" in text for text in others)


def test_a_short_recording_is_not_blamed_on_its_ecg():
    (warning,) = details_of(recording(seconds=3, runs=[])).warnings
    assert "3.0 s is too short" in warning
    assert not details_of(recording(seconds=15, runs=[])).warnings


def test_a_dead_ecg_is_named_whether_or_not_the_scalp_may_stand_in():
    raw = recording(runs=[])
    raw[-1] = 0
    cause, effect = details_of(raw, {"pulse.beats_from": "ecg"}).warnings
    assert 'Set it to "auto"' in cause and effect.startswith("No pulse artifact was removed")
    details = details_of(raw)
    (warning,) = details.warnings
    assert warning.startswith(f"The ECG gave 0 of {len(details.beats)} heartbeats")
    assert details.decisions["pulse"]["artifact_found"]


def test_a_scan_with_no_pulse_artifact_is_doubted():
    (warning,) = details_of(recording(pulse=False)).warnings
    assert "though there was a scan" in warning
    assert not details_of(recording(pulse=False, runs=[])).warnings


def test_a_source_that_fills_in_earlier_beats_is_still_listed_in_order_of_time():
    details = details_of(recording(seconds=40, rate=2000, channels=12), live=True)
    times = [switch["at_s"] for switch in details.decisions["heartbeats"]["switches"]]
    assert len(times) > 1 and times == sorted(times)
