"""The quality figures, on signals whose residue is known."""

import numpy as np
import pytest

from quietbore.core.diagnostics import BadSpan, Diagnostics
from quietbore.quality.figures import QualityMeter

SECONDS, CHANNELS = 120, 8


def measured(residue, *, rate=250, bad=(), runs=((0, SECONDS),), seed=0, chunk=777):
    """`residue` takes the times and the beats. The EEG is noise of 10 µV on large offsets."""
    rng, times = np.random.default_rng(seed), np.arange(SECONDS * rate)[:, None] / rate
    beats = np.cumsum(rng.uniform(0.85, 1, SECONDS))
    eeg = rng.normal(0, 10, (len(times), CHANNELS)) + rng.normal(0, 1e4, CHANNELS)
    raw = eeg + sum(500 * np.sin(2 * np.pi * hz * times) for hz in (17, 34, 50, 61.5))
    output, meter = eeg + residue(times, beats), QualityMeter(rate, rate, range(CHANNELS))
    for first in range(0, len(output), chunk):
        meter.add(output[first : first + chunk])
    listed = [{"start_s": start, "volumes": stop - start, "tr_s": 1} for start, stop in runs]
    found = Diagnostics({"runs": listed}, bad=list(bad))
    return meter.figures(found, beats, lambda first, stop: raw[first:stop])


def tone(hertz, rms, start=0):
    return lambda times, _: rms * 2**0.5 * np.sin(2 * np.pi * hertz * times) * (times >= start)


def bursts(size):
    """At each beat, with a sign that alternates, so that their average is nothing."""

    def residue(times, beats):
        lags = times - beats - 0.3
        waves = np.sin(2 * np.pi * 8 * lags) * np.exp(-((lags / 0.12) ** 2))
        return size * (waves * (-1) ** np.arange(len(beats))).sum(axis=1, keepdims=True)

    return residue


@pytest.mark.parametrize("seed", range(5))
def test_eeg_with_mains_is_at_chance(seed):
    whole = measured(tone(50, 20), seed=seed)["whole"]
    for figure in whole["gradient"], whole["heartbeat"]:
        assert figure["excess_microvolts"] == 0
        assert figure["microvolts"] == pytest.approx(figure["chance_microvolts"], rel=0.2)


@pytest.mark.parametrize(("rate", "rms"), [(250, 2), (256, 5), (500, 20)])
def test_a_line_at_a_slice_harmonic_is_measured_at_its_size(rate, rms):
    gradient = measured(tone(34.2, rms), rate=rate)["whole"]["gradient"]
    assert gradient["excess_microvolts"] == pytest.approx(rms, rel=0.1)


def test_a_harmonic_near_60_hz_is_measured_if_there_is_no_hum():
    gradient = measured(tone(61.5, 6))["whole"]["gradient"]
    assert gradient["excess_microvolts"] == pytest.approx(6, rel=0.1)


def test_beats_that_vary_are_seen_though_their_average_is_zero():
    small, large = (measured(bursts(size))["whole"]["heartbeat"] for size in (10, 30))
    true_rms = 30 * (0.5 * 0.12 * (np.pi / 2) ** 0.5 / 0.925) ** 0.5
    assert 0.7 * true_rms < large["excess_microvolts"] < 1.5 * true_rms
    assert large["excess_microvolts"] / small["excess_microvolts"] == pytest.approx(3, rel=0.1)


def test_each_run_has_its_own_figures_and_marked_time_is_left_out():
    runs, marks = ((0, 60), (60, 120)), [BadSpan("movement", 90, 30), BadSpan("pulse", 110, 10)]
    quality = measured(tone(17, 8, start=90), runs=runs)
    assert [run["gradient"]["excess_microvolts"] for run in quality["runs"]] == [
        0,
        pytest.approx(8 / 2**0.5, rel=0.1),
    ]
    assert quality["whole"]["gradient"] == quality["runs"][1]["gradient"]

    first, second = measured(tone(17, 8, start=90), runs=runs, bad=marks)["runs"]
    assert second["gradient"]["excess_microvolts"] == 0
    assert (first["marked_s"], second["marked_s"]) == ({}, {"movement": 30, "pulse": 10})
    assert (second["marked_share"], second["movements"]) == (0.5, 1)


def test_what_cannot_be_measured_is_not_called_clean():
    whole = measured(tone(17, 8), bad=[BadSpan("gradient", 0, SECONDS)])["whole"]
    assert (whole["gradient"], whole["heartbeat"], whole["marked_share"]) == (None, None, 1)


def test_the_cutting_of_the_input_does_not_matter():
    assert measured(bursts(10), chunk=13) == measured(bursts(10), chunk=10**6)
