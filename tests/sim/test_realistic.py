"""The realistic subject. The real figures are in docs/explanation/simulator.md."""

import mne
import numpy as np
import pytest
from scipy import signal

from quietbore.dsp.head_maps import HEAD_RADIUS
from quietbore.dsp.head_model import head_model
from quietbore.util.errors import QuietboreError
from quietbore_sim.scan import simulate_scan
from quietbore_sim.signals import events
from quietbore_sim.signals.head import FLUID_CONDUCTIVITY, SHELL_RADII
from quietbore_sim.signals.montage import REFERENCE_POSITION, unit

RATE = 500


@pytest.fixture(scope="module")
def scan():
    return simulate_scan(seconds=90, rate=RATE, runs=(), channels=32, ecg=False, realistic=True)


def rough_share(maps, positions):
    """Of each column: the rms that spherical harmonics up to order 3 do not explain."""
    x, y, z = unit(positions).T
    powers = [(i, j, k) for i in range(4) for j in range(4) for k in range(2) if i + j + k <= 3]
    smooth = np.column_stack([x**i * y**j * z**k for i, j, k in powers])
    squares = np.linalg.lstsq(smooth, maps)[1] / (len(maps) - len(powers))
    return np.sqrt(squares / np.mean(maps**2, axis=0))


def test_the_pulse_artifact_has_three_maps_that_are_a_little_rough(scan):
    maps, sizes, _ = np.linalg.svd(scan.pulse[::5].T, full_matrices=False)
    assert sizes[:3] / np.sqrt(scan.pulse[::5].size) == pytest.approx([44, 21, 8], rel=0.25)
    assert rough_share(maps[:, :3], scan.positions) == pytest.approx([0.12] * 3, abs=0.06)


def test_the_pulse_artifact_varies_and_rings_until_the_next_beat(scan):
    beats = scan.pulse[np.round(scan.beats[:-1, None] * RATE).astype(int) + np.arange(450)]
    assert (beats - beats.mean(axis=0)).std() / beats.std() == pytest.approx(0.44, abs=0.07)
    by_phase = np.sqrt(np.mean(beats.reshape(len(beats), 9, -1) ** 2, axis=(0, 2)))
    assert by_phase.min() > 0.17 * by_phase.max()
    hertz, power = signal.welch(scan.pulse, RATE, nperseg=1000, axis=0)
    assert 0.1 < power[(hertz >= 7) & (hertz < 12)].sum() / power.sum() < 0.25


def test_the_eeg_has_the_spatial_spectrum_of_resting_subjects(scan):
    assert 9 < scan.clean.std() < 13
    eeg = scan.clean[::5, :19] - scan.clean[::5, :19].mean(axis=1, keepdims=True)
    shares = np.linalg.svd(eeg, compute_uv=False) / np.linalg.norm(eeg)
    assert shares[[0, 2, 4, 7, 11]] == pytest.approx([0.66, 0.34, 0.22, 0.15, 0.1], rel=0.25)
    assert not len(scan.spikes)


def test_dipole_maps_agree_with_mnes_sphere_model(scan):
    rng = np.random.default_rng(0)
    places = unit(rng.standard_normal((6, 3))) * np.linspace(0.2, 0.78, 6)[:, None]
    moments = unit(rng.standard_normal((6, 3)))
    sites = dict(
        zip([*scan.names, "FCz"], [*scan.head.electrodes, REFERENCE_POSITION], strict=True)
    )
    with mne.use_log_level("error"):
        info = mne.create_info(list(sites), RATE, "eeg")
        info.set_montage(mne.channels.make_dig_montage(sites, coord_frame="head"))
        sigmas = (1, FLUID_CONDUCTIVITY, 1 / scan.head.skull_resistivity, 1)
        sphere = mne.make_sphere_model((0, 0, 0), HEAD_RADIUS, None, SHELL_RADII, sigmas)
        dipoles = mne.Dipole(np.arange(6), HEAD_RADIUS * places, np.ones(6), moments, np.ones(6))
        theirs = mne.make_forward_dipole(dipoles, sphere, info)[0]["sol"]["data"]
    theirs, ours = (theirs[:-1] - theirs[-1]).T, scan.head.dipole_maps(places, moments)
    ours /= 4 * np.pi * HEAD_RADIUS**2
    assert np.all(np.linalg.norm(ours - theirs, axis=1) < 0.02 * np.linalg.norm(theirs, axis=1))


def test_the_host_places_every_name_but_does_not_know_the_head():
    scan = simulate_scan(seconds=1, channels=65, runs=(), realistic=True)
    model = head_model(scan.layout)
    assert model.placed.all()
    nearest = np.linalg.norm(model.places - [-0.68, 0.15, -0.15], axis=1).argmin()
    true = scan.head.dipole_maps(model.places[nearest], [-1, 0, 0])[0]
    assert 0.9 < np.corrcoef(true, model.lead_field[:, nearest] @ [-1, 0, 0])[0, 1] < 0.999


@pytest.mark.parametrize(
    ("kind", "foci"),
    [
        ("superficial spike", "FC2 F4 C4"),
        ("temporal spike", "T7"),
        ("deep spike", "TP10"),
        ("alpha burst", "POz O1"),
        ("spike run", "F3"),
        ("seizure", "TP10 T8"),
        ("blink", "Fp1 Fp2"),
    ],
)
def test_each_event_is_largest_over_its_source(scan, kind, foci):
    wave = scan.repeats(kind, [0]).wave
    peaks = np.abs(wave - wave.mean(axis=1, keepdims=True)).max(axis=0)
    assert scan.names[peaks.argmax()] in foci.split()
    assert 0.5 < peaks.max() / events.SOURCES[kind].microvolts < 1.1
    assert np.abs(wave[[0, -1]]).max() < 0.01 * peaks.max()


def test_events_are_added_to_the_eeg_alone_and_never_overlap():
    scan = simulate_scan(seconds=50, rate=RATE, runs=(), loops=2)
    added = scan.events(events.KINDS, start=10)
    difference, count = scan.with_events(added).samples - scan.samples, np.zeros(len(scan.clean))
    for repeats in added.values():
        for span in repeats.spans:
            np.testing.assert_allclose(difference[span], repeats.wave, atol=1e-9)
            count[span] += 1
    assert count.max() == 1
    assert count.argmax() == 10 * RATE
    assert not difference[count == 0].any()
    assert not difference[:, 19:].any()


def test_events_that_cannot_be_added_are_refused(scan):
    with pytest.raises(QuietboreError, match=r"no room.*seizure"):
        scan.events(start=72)
    with pytest.raises(QuietboreError, match="onset of a seizure"):
        scan.repeats("seizure", [85])
    with pytest.raises(QuietboreError, match="temporal spike"):
        scan.events(["spike"])
