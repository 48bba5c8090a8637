"""MagLink's method from file to file: coded markers, rejected blocks and Subtract Average."""

import mne
import numpy as np
import pytest

import quietbore
from quietbore.core.diagnostics import Diagnostics, Mark
from quietbore.io.cleaned import CleanedWriter

RATE = 500
BEATS = 300 + np.cumsum(np.random.default_rng(0).integers(420, 480, 20))


@pytest.fixture(scope="module")
def raw():
    age = (np.arange(BEATS[-1] + 600)[:, None] - BEATS - 150) / RATE
    wave = np.sum(1e-4 * np.sin(2 * np.pi * 6 * age) * np.exp(-0.5 * (age / 0.05) ** 2), axis=1)
    info = mne.create_info(["Fz", "Cz"], RATE, "eeg")
    raw = mne.io.RawArray(np.outer([1, -0.5], wave), info, verbose="error")
    raw.annotations.append(BEATS / RATE, 0, "Response/R  5")
    raw.annotations.append(BEATS / RATE + 0.4, 0, "Stimulus/S  5")
    raw.annotations.append(BEATS[12] / RATE + 0.3, 0.1, "BAD_movement")
    return raw


def clean(raw, folder, *lines):
    table = ['[pulse]\nmethod = "maglink"\n[pulse.maglink]\ntrigger = "response"', *lines]
    (folder / "setup.toml").write_text("\n".join(table))
    return quietbore.clean(raw, setup=folder / "setup.toml")


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # of the scanner and ECG that are not there
def test_markers_trigger_and_inserted_events_lead_to_an_average_to_subtract(raw, tmp_path):
    cleaned = clean(raw, tmp_path, "insert_events = true", "epoch_ms = [-200, 600]")
    events, _ = mne.events_from_annotations(cleaned, {"Pulse/T1": 1}, verbose="error")
    assert events[:, 0].tolist() == np.delete(BEATS, 12).tolist()
    rejected = slice(BEATS[12], BEATS[12] + 300)
    np.testing.assert_allclose(
        cleaned.get_data()[:, rejected], raw.get_data()[:, rejected], 0, 1e-7
    )
    assert np.abs(cleaned.get_data()[:, BEATS[14] :]).max() < 2e-6

    epochs = mne.Epochs(raw, events, tmin=-0.2, tmax=0.6, baseline=None, verbose="error")
    epochs.average().reorder_channels(["Cz", "Fz"]).save(tmp_path / "pulse-ave.fif")
    fixed = f"average_file = '{tmp_path / 'pulse-ave.fif'}'"
    cleaned = clean(raw, tmp_path, fixed, "epoch_ms = [-100, 600]")
    assert np.abs(cleaned.get_data()[:, : BEATS[12]]).max() < 1e-7
    with pytest.raises(quietbore.QuietboreError, match="-200 to 600 ms, which does not cover"):
        clean(raw, tmp_path, fixed)


def test_a_code_that_the_file_lacks_is_refused(raw, tmp_path):
    with pytest.raises(quietbore.QuietboreError, match=r"no response marker with the code 55"):
        clean(raw, tmp_path, "code = 55")


def test_inserted_events_are_written_as_markers(tmp_path):
    with CleanedWriter(tmp_path / "out.vhdr", ["Cz"], RATE) as writer:
        writer.write(np.zeros((RATE, 1)))
        writer.mark_diagnostics(Diagnostics(marks=[Mark("Pulse/T2", 0.5)]))
    found = mne.io.read_raw(tmp_path / "out.vhdr", verbose="error").annotations
    assert found.onset[found.description == "Pulse/T2"].tolist() == [0.5]
