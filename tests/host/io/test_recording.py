import datetime
import json

import mne
import numpy as np
import pytest

from quietbore import QuietboreError
from quietbore.config.channels import ChannelSettings
from quietbore.config.setup import Setup
from quietbore.core.block import Block
from quietbore.core.diagnostics import BadSpan, Diagnostics
from quietbore.core.flags import SampleFlag
from quietbore.io.brainvision import BrainVisionWriter
from quietbore.io.cleaned import CleanedWriter, save_sidecar, whole_or_nothing
from quietbore.io.recording import Recording
from quietbore.offline.triggers import choose_marker


@pytest.fixture
def path(tmp_path):
    return tmp_path / "out.vhdr"


def read(path):
    return mne.io.read_raw(path, verbose="error")


def raw_of(names, types="eeg", data=None):
    data = np.zeros((len(names), 100)) if data is None else data
    return mne.io.RawArray(data, mne.create_info(names, 500, types), verbose="error")


def test_a_recording_opens_while_it_is_still_being_written(path):
    date = datetime.datetime(2024, 2, 3, 4, 5, 6, 7, datetime.UTC)
    samples = np.random.default_rng(0).normal(size=(5000, 2))
    with BrainVisionWriter(path, ["a", "b"], 4096, date=date) as writer:
        writer.write(samples)
        for sample in (0, 1234, 4999):
            writer.mark("Stimulus", "S  1", sample)
        raw = read(path)
        np.testing.assert_allclose(raw.get_data().T * 1e6, samples, rtol=1e-6)
    assert (raw.info["sfreq"], raw.info["meas_date"]) == (4096, date)
    assert list(raw.annotations.description) == ["Stimulus/S  1"] * 3
    assert mne.events_from_annotations(raw, verbose="error")[0][:, 0].tolist() == [0, 1234, 4999]


def test_counts_are_exact(path):
    counts, step = np.array([[2**23 - 1], [-(2**23)], [1]]), 4.5e6 / 24 / 2**23
    with BrainVisionWriter(path, ["a"], 8000, resolutions=step) as writer:
        writer.write(counts)
    np.testing.assert_array_equal(np.fromfile(path.with_suffix(".eeg"), "<f4"), counts[:, 0])
    np.testing.assert_allclose(read(path).get_data().T * 1e6, counts * step, rtol=1e-7)


@pytest.mark.parametrize("text", ["a,b", "a\\b", "a\\1", "5%", "[Comment]", "ü\nMk9=x,y,1,1,0"])
def test_text_stays_text(path, text):
    with BrainVisionWriter(path, [text, "z"], 500) as writer:
        writer.write(np.zeros((9, 2)))
        writer.mark("Comment", text, 4)
    raw, shown = read(path), text.replace("\n", "\\n")
    found = [*raw.ch_names, *raw.annotations.description]
    marker = f"Comment/{shown}".replace("=", "\N{FULLWIDTH EQUALS SIGN}")
    assert [name.replace("\u2060", "") for name in found] == [shown, "z", marker]


def test_nothing_is_overwritten_unasked(path):
    path.with_suffix(".eeg").write_text("precious")
    with pytest.raises(QuietboreError, match=r"out\.eeg exists"):
        BrainVisionWriter(path, ["a"], 500)
    assert [file.read_text() for file in path.parent.iterdir()] == ["precious"]


def test_mne_rejects_the_bad_spans_and_the_sidecar_is_plain_json(path):
    found = Diagnostics({"gains": np.array([1.5, np.nan])}, bad=[BadSpan("gradient", 0.5, 0.1)])
    with CleanedWriter(path, ["a"], 500) as writer:
        writer.write(np.ones((1000, 1)))
        writer.mark_diagnostics(found)
    save_sidecar(writer.sidecar, found, Setup(), live=True)
    kept = read(path).get_data(reject_by_annotation="NaN", verbose="error")[0]
    assert np.flatnonzero(np.isnan(kept)).tolist() == list(range(250, 300))
    sidecar = json.loads(path.with_suffix(".json").read_text())
    assert (sidecar["version"], sidecar["live"]) == (1, True)
    assert sidecar["decisions"] == {"gains": [1.5, None]}


def test_an_interrupted_write_leaves_the_old_files(path):
    path.write_text("old")
    with (
        pytest.raises(KeyboardInterrupt),
        whole_or_nothing(path, overwrite=True) as scratch,
        CleanedWriter(scratch, ["a"], 500),
    ):
        raise KeyboardInterrupt
    assert [file.read_text() for file in path.parent.iterdir()] == ["old"]


@pytest.mark.parametrize("name", ["EKG+", "ecg", "ECG ECG"])
def test_the_ecg_is_found_by_name(name):
    layout = Recording(raw_of(["Cz", name, "VEOG", "Pz"])).layout
    assert (layout.ecg, layout.eeg) == (1, (0, 3))


def test_the_ecg_is_found_by_type_or_named_in_the_setup():
    raw = raw_of(["STI", "heart", "Cz"], ["stim", "ecg", "eeg"])
    assert Recording(raw).layout.ecg == 0
    assert Recording(raw, ChannelSettings(("s", "a", "b"), "b")).layout.ecg == 1
    with pytest.raises(QuietboreError, match="did you mean 'heart'"):
        Recording(raw, ChannelSettings(ecg="haert"))


def test_gaps_are_filled_flagged_and_named(monkeypatch):
    monkeypatch.setattr("quietbore.io.recording.BLOCK_VALUES", 33)
    data = np.tile(np.arange(100.0), (3, 1))
    data[0, 20:25], data[1] = np.nan, np.nan
    recording = Recording(raw_of(["a", "dead", "c"], data=data * 1e-6))
    whole = Block.join(list(recording.blocks()))
    np.testing.assert_allclose(
        whole.samples[20:26], [[19, 0, n] for n in range(20, 25)] + [[25, 0, 25]]
    )
    assert np.flatnonzero(whole.flags == SampleFlag.MISSING).tolist() == list(range(20, 25))
    assert sorted(warning.split()[0] for warning in recording.warnings) == ["a", "dead"]


@pytest.mark.parametrize(
    ("name", "marker"),
    [("me3mb3_tr1600_sl54", "Response/R128"), ("sub-32_task-rest_eeg", None)],
)
def test_the_scanners_marker_is_found_in_real_files(public_data, name, marker):
    found = mne.read_annotations(public_data / "markers" / f"{name}.vmrk", sfreq=5000)
    for kept in (found, found[: len(found) // 5]):
        samples = np.rint(kept.onset * 5000).astype(int)
        series = {text: samples[kept.description == text] for text in set(kept.description)}
        assert choose_marker(series, 5000, lambda at: True) == marker


def test_the_choice_of_marker_does_not_wait_for_the_end():
    series = {
        "a": np.arange(20) * 2000,
        "b": 30_000 + np.arange(500) * 1000,
        "c": np.arange(9) ** 3,
    }
    for end in (10_000, 10**6):
        cut = {name: samples[samples < end] for name, samples in series.items()}
        assert choose_marker(cut, 1000, lambda at: True) == "a"
