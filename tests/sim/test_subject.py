import numpy as np
import pytest
from scipy import signal

from quietbore_sim.scan import simulate_scan

RATE = 500


@pytest.fixture(scope="module")
def scan():
    return simulate_scan(seconds=240, rate=RATE, runs=())


def epochs(samples, times, start, stop):
    index = np.round(times[1:-2, None] * RATE).astype(int)
    return samples[index + np.arange(round(start * RATE), round(stop * RATE))]


def channel(scan, name):
    return scan.clean[:, scan.names.index(name)]


def test_pulse_artifact_has_the_size_variation_and_modes_of_real_recordings(scan):
    artifact = scan.pulse[:, :-1]
    beats = epochs(artifact, scan.beats, 0, 0.75)
    modes = np.linalg.svd(artifact[::10], compute_uv=False)
    assert artifact.std() == pytest.approx(55, rel=0.1)
    assert (beats - beats.mean(axis=0)).std() / beats.std() == pytest.approx(0.4, abs=0.05)
    assert np.sum(modes > 0.2 * modes[0]) == 3


def test_pulse_artifact_reverses_across_the_head_at_yans_two_peaks(scan):
    across = scan.pulse[:, scan.names.index("T7")] - scan.pulse[:, scan.names.index("T8")]
    average = epochs(across, scan.beats, 0, 0.75).mean(axis=0)
    peaks = np.array([average.argmax(), average.argmin()]) / RATE
    assert peaks == pytest.approx([0.17, 0.26], abs=0.02)


def test_the_field_scales_the_pulse_artifact_and_the_flow_wave():
    none, usual, high = (
        simulate_scan(seconds=10, rate=RATE, field_tesla=tesla) for tesla in (0, 3, 7)
    )
    assert not none.pulse.any()
    np.testing.assert_allclose(high.pulse, usual.pulse * 7 / 3, atol=1e-9)
    for each, taller in ((none, False), (usual, False), (high, True)):
        average = epochs(channel(each, "ECG"), each.beats, 0, 0.5).mean(axis=0)
        assert (average[50:].max() > average[0]) == taller


def test_beats_are_the_r_peaks_and_the_finger_follows_them(scan):
    peaks = epochs(channel(scan, "ECG"), scan.beats, -0.1, 0.1).argmax(axis=1)
    assert np.abs(peaks - 50).max() <= 2
    delays = epochs(scan.finger, scan.beats, 0, 0.55).argmax(axis=1) / RATE
    assert np.median(delays) == pytest.approx(0.34, abs=0.03)


def test_the_rhythm_varies_and_has_the_odd_premature_beat(scan):
    intervals = np.diff(scan.beats) / np.median(np.diff(scan.beats))
    early = np.flatnonzero(intervals[:-1] < 0.8)
    assert 0 < len(early) < 0.05 * len(intervals)
    assert intervals[early + 1].min() > 1.15
    assert 0.02 < intervals[np.abs(intervals - 1) < 0.15].std() < 0.06


@pytest.mark.parametrize("heart_rate", [40, 66, 180])
def test_heart_rate(heart_rate):
    beats = simulate_scan(seconds=60, rate=RATE, channels=1, heart_rate=heart_rate).beats
    assert len(beats) == pytest.approx(heart_rate, rel=0.05)


def test_eeg_is_pink_and_more_alike_at_nearer_electrodes(scan):
    assert scan.clean[:, :-1].std() == pytest.approx(11, rel=0.1)
    hertz, power = signal.welch(channel(scan, "F4"), RATE, nperseg=1000)
    band = (hertz >= 2) & (hertz <= 25)
    assert np.polyfit(np.log(hertz[band]), np.log(power[band]), 1)[0] == pytest.approx(-1, abs=0.1)
    _, near, far = np.corrcoef([channel(scan, name) for name in ("F4", "F8", "P7")])[0]
    assert near > 0.5 > 0.3 > far


def test_alpha_is_occipital_and_waxes_and_wanes(scan):
    band = signal.butter(4, (8, 12), "bandpass", fs=RATE, output="sos")
    back, front = (signal.sosfiltfilt(band, channel(scan, name)) for name in ("O2", "Fp2"))
    assert back.std() > 3 * front.std()
    weak, strong = np.percentile(np.abs(signal.hilbert(back)), [10, 90])
    assert strong > 3 * weak


def test_spikes_are_focal_and_peak_at_their_times(scan):
    left, right = (
        epochs(channel(scan, name), scan.spikes, -0.1, 0.1).mean(axis=0) for name in ("T7", "T8")
    )
    assert abs(left.argmin() - 50) <= 1
    assert left.min() == pytest.approx(-90, rel=0.1)
    assert np.abs(right).max() < 6
