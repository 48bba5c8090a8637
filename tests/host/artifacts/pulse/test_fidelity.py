"""What "auto" does to the brain's signal, on subjects whose true EEG is known."""

import functools

import numpy as np
import pytest
from scipy import signal

from quietbore_sim.scoring import marked_samples, score
from support.pulse_cleaning import RATE, band_passed, clean, clean_samples, cleaner, rms, subject

both_modes = pytest.mark.parametrize("live", [False, True], ids=["offline", "live"])
KINDS = "superficial spike", "temporal spike", "deep spike", "seizure"
START = 20  # seconds that are not scored
SCENES = {"pulse": {}, "pump": {"pump_microvolts": 15}, "loops": {"loops": 5}}
_LEARNT = "a seizure no larger than the artifact's variation is learnt with it, and bent by 0.46"
SHORTFALLS = {
    ("seizure", "pulse", False): _LEARNT,
    ("seizure", "pump", False): _LEARNT,
}


@functools.cache
def scored(live, scene="pulse", **pulse):
    scan = subject(**SCENES[scene])
    return score(scan, cleaner(live=live, **pulse), scan.events(KINDS, start=START), start=START)


def error(scan, samples):
    return (samples - scan.clean)[:, scan.eeg]


@both_modes
@pytest.mark.parametrize("scene", SCENES)
def test_events_keep_their_shape_on_the_whole(scene, live):
    limit = 0.2 if scene == "loops" else 0.44 if live else 0.35
    assert scored(live, scene).mean_distortion < limit


@both_modes
@pytest.mark.parametrize("scene", SCENES)
@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_event_keeps_its_shape(kind, scene, live, request):
    if reason := SHORTFALLS.get((kind, scene, live)):
        request.applymarker(pytest.mark.xfail(reason=reason, strict=True))
    # A deep spike's map is nearly that of a nodding head.
    limit = 2 / 3 if kind == "deep spike" else 0.45 if live else 0.35
    assert scored(live, scene).distortion[kind] < limit


@both_modes
@pytest.mark.parametrize("scene", SCENES)
def test_the_artifact_goes_with_no_false_event_and_little_marked(scene, live):
    result = scored(live, scene)
    assert result.error < 0.5 * scored(live, method="average").error
    assert result.false_per_minute == 0
    assert result.marked < 0.02


@both_modes
def test_keep_eeg_runs_from_the_least_artifact_to_average_subtraction(live):
    results = [
        scored(live, keep_eeg=0),
        scored(live),
        scored(live, keep_eeg=0.9),
        scored(live, keep_eeg=1),
    ]
    errors = np.array([result.error for result in results])
    assert np.all(errors[1:] > 0.95 * errors[:-1])  # lost EEG is error too, so the least is flat
    assert errors[2] > errors[0]
    steps = np.diff([result.mean_distortion for result in results])
    assert np.all(steps < [0.01, -0.05, -0.05])  # with 32 channels, 0 and 0.5 differ little
    assert results[-1] == scored(live, method="average")


@both_modes
def test_no_noise_is_added_above_70_hz(live):
    scan = subject()
    before, after = (
        band_passed(samples[:, scan.eeg], 70, 240)[10 * RATE : -RATE].std(axis=0)
        for samples in (scan.samples, clean(scan, live=live).samples)
    )
    assert 20 * np.log10(after / before).max() < 1


@both_modes
def test_a_short_recording_is_clean_wherever_it_is_not_marked(live):
    scan = subject(seconds=20)
    samples, _, found = clean(scan, live=live)
    good = np.flatnonzero(~marked_samples(found.bad, RATE, len(samples)))
    assert good[0] / RATE < (scan.beats[0] + 8 if live else 1)
    left = band_passed(error(scan, samples)[good[0] :], 1, 100)[good - good[0]]
    artifact = rms(scan.pulse[:, scan.eeg])
    assert rms(left) < 0.25 * artifact
    assert rms(left[: RATE // 2]) < 0.4 * artifact
    assert min(found.decisions["pulse"]["channel_gain"].values()) > 0.3


@both_modes
def test_eight_channels_are_cleaner_than_by_averaging_and_keep_most_of_a_spike(live):
    scan = subject(8, 40)
    events = scan.events(["superficial spike", "temporal spike"], start=START)
    filtered = score(scan, cleaner(live=live), events, start=START)
    averaged = score(scan, cleaner(live=live, method="average"), start=START)
    assert filtered.error < 0.75 * averaged.error
    assert filtered.false_per_minute <= min(averaged.false_per_minute, 12 if live else 10)
    assert filtered.mean_distortion < 0.5


@both_modes
@pytest.mark.parametrize("rate", [100, 2000])
def test_the_lowest_rate_and_a_high_one_do_as_well_as_the_usual(rate, live):
    scan = subject(19, 25, 2000)

    def left(rate):
        samples, truth = (
            signal.resample_poly(each, rate, 2000) for each in (scan.samples, scan.clean)
        )
        output = clean_samples(samples, rate, scan.names, scan.beats, live=live).samples
        return rms(band_passed((output - truth)[:, scan.eeg], 1, 40, rate)[12 * rate : -rate])

    assert left(rate) < min(1.25 * left(RATE), 0.25 * rms(scan.pulse[:, scan.eeg]))


@both_modes
def test_electrodes_with_no_known_place_are_cleaned_with_a_note(live):
    scan = subject(seconds=30)
    names = [*(f"amp{number}" for number in range(32)), "ECG"]
    named, unnamed = clean(scan, live=live), clean(scan, live=live, names=names)
    assert "no head model" not in " ".join(named.found.warnings)
    assert "no head model" in " ".join(unnamed.found.warnings)
    assert "dipole_gain" not in unnamed.found.decisions["pulse"]
    left = band_passed(error(scan, unnamed.samples), 1, 100)[15 * RATE : -RATE]
    assert rms(left) < 0.25 * rms(scan.pulse[:, scan.eeg])
