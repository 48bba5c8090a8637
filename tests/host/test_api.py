"""`quietbore.clean` with settings and beats from Python."""

import numpy as np
import pytest

import quietbore
from quietbore_sim.scan import simulate_scan


@pytest.fixture(scope="module")
def scan():
    return simulate_scan(seconds=30, rate=500, channels=9, runs=(), seed=4)


def test_a_mapping_does_what_a_file_does(scan, tmp_path):
    (tmp_path / "setup.toml").write_text("[pulse]\nmethod = 'average'\nbeats = 12\n")
    from_file = quietbore.clean(scan.to_raw(), setup=tmp_path / "setup.toml")
    setup = {"pulse": {"method": "average", "beats": 12}}
    cleaned, details = quietbore.clean(scan.to_raw(), setup=setup, return_details=True)
    assert np.array_equal(cleaned.get_data(), from_file.get_data())
    assert details.decisions["pulse"]["beats_averaged"] == 12


def test_the_details_hold_the_true_beats(scan):
    _, details = quietbore.clean(scan.to_raw(), return_details=True)
    true = scan.beats[(scan.beats > 3) & (scan.beats < 29)]
    assert np.abs(true[:, None] - details.beats).min(axis=1).max() < 0.03
    assert details.decisions["ecg_channel"] == "ECG"


def test_given_beats_are_the_ones_used(scan):
    beats = scan.beats[(scan.beats >= 0) & (scan.beats < 30)]
    raw = scan.to_raw().drop_channels("ECG")
    cleaned, details = quietbore.clean(raw, beats=beats, return_details=True)
    assert details.beats == pytest.approx(beats)
    error = cleaned.get_data().T * 1e6 - scan.clean[:, :-1]
    assert error.std(axis=0).mean() < 0.4 * scan.pulse[:, :-1].std(axis=0).mean()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"beats": [500, 1000]}, "not sample numbers"),
        ({"beats": [1.0, np.nan]}, "holds nan"),
        ({"beats": np.ones((4, 3))}, "for MNE events"),
        ({"beats": "beats.tsv"}, "times in seconds"),
        ({"beats": [1.0], "setup": {"pulse.method": "none"}}, "does not use given beats"),
        ({"setup": {"pulse": {"metod": "ica"}}}, "did you mean 'method'"),
    ],
)
def test_refusals(scan, options, message):
    with pytest.raises(quietbore.QuietboreError, match=message):
        quietbore.clean(scan.to_raw(), **options)
