"""How soon the live correction starts, and that it starts only on an artifact."""

import numpy as np
import pytest
from scipy import signal

import quietbore
from quietbore_sim.scan import Run, simulate_scan

EEG = slice(0, 15)
SCAN = (Run(start=3.0),)


def subject(**options):
    return simulate_scan(
        seconds=14, rate=2000, channels=16, realistic=True, offset_microvolts=50_000, **options
    )


def marks(raw):
    return [mark for mark in raw.annotations if mark["description"] == "BAD_pulse"]


@pytest.mark.parametrize("ecg", [True, False], ids=["ecg", "scalp"])
@pytest.mark.parametrize("runs", [(), SCAN], ids=["no scan", "scan"])
@pytest.mark.parametrize("heart_rate", [50, 66, 90])
def test_the_first_clean_sample_comes_soon_after_the_first_beat(heart_rate, runs, ecg, request):
    scan = subject(heart_rate=heart_rate, runs=runs, ecg=ecg, seed=heart_rate)
    cleaned = quietbore.clean(scan.to_raw(), live=True)
    first = marks(cleaned)[0]
    assert first["onset"] == 0
    # With no ECG, the beats that a scan's start hides or blurs delay the scalp's pattern.
    limit = 9 if runs and not ecg else 8
    assert first["duration"] - scan.beats[scan.beats > 0][0] < limit

    rate = round(cleaned.info["sfreq"])
    true = signal.resample_poly(scan.clean + scan.offset, rate, 2000, padtype="line")[:, EEG]
    start = round(first["duration"] * rate)
    error = (cleaned.get_data().T[:, EEG] * 1e6 - true)[start : start + 2 * rate]
    if runs and ecg and heart_rate == 90:
        reason = "two fifths of the artifact's size is left unmarked in the scan's first volumes"
        request.applymarker(pytest.mark.xfail(reason=reason, strict=True))
    band = signal.butter(2, (1, 40), "band", fs=rate, output="sos")  # the pulse artifact's
    assert signal.sosfiltfilt(band, error, axis=0).std() < 0.3 * scan.pulse[:, EEG].std()


def test_a_heart_near_the_volume_rate_delays_the_start_by_little():
    scan = simulate_scan(channels=16, realistic=True, offset_microvolts=50_000)  # the demo's
    cleaned = quietbore.clean(scan.to_raw().crop(0, 12), live=True)
    assert marks(cleaned)[0]["duration"] - scan.beats[scan.beats > 0][0] < 9


@pytest.mark.parametrize("ecg", [True, False], ids=["ecg", "scalp"])
@pytest.mark.parametrize("runs", [(), SCAN], ids=["no scan", "scan"])
@pytest.mark.filterwarnings("ignore:No pulse artifact was removed")
def test_a_slow_heart_with_ecg_pickup_and_no_artifact_starts_nothing(runs, ecg):
    scan = subject(heart_rate=45, runs=runs, ecg=True, pulse=False, field_tesla=0)
    scan.clean[:, EEG] += 0.02 * np.outer(scan.clean[:, -1], np.linspace(-1, 1, 15))
    raw = scan.to_raw() if ecg else scan.to_raw().drop_channels("ECG")
    cleaned = quietbore.clean(raw, live=True)
    untouched = quietbore.clean(raw, live=True, setup={"pulse.method": "none"})
    np.testing.assert_array_equal(cleaned.get_data(), untouched.get_data())
    assert not marks(cleaned)
