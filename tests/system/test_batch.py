"""Many recordings in one call."""

import json
import os

import numpy as np
import pytest

from support.command import quietbore, read, waves, write_brainvision


def listing(folder):
    paths = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.stat().st_mtime_ns for path in paths}


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_bad_file_stops_no_other_and_finished_ones_are_skipped(tmp_path, capsys, jobs):
    sources = [write_brainvision(tmp_path / f"{n}.vhdr", waves(seed=n)) for n in range(3)]
    sound = sources[1].read_bytes()
    sources[1].write_text("not a header")
    command = [
        "clean",
        *sources,
        "-o",
        (out := tmp_path / "out"),
        "--jobs",
        jobs,
        "--format",
        "fif",
    ]
    assert quietbore(*command) == 1
    printed = capsys.readouterr()
    assert "1.vhdr: it does not begin as a BrainVision header" in printed.out
    assert printed.err == "quietbore: 1 of 3 recordings were not cleaned\n"
    assert sorted(before := listing(out)) == ["0.fif", "0.json", "1.log", "2.fif", "2.json"]
    np.testing.assert_allclose(read(out / "2.fif").get_data() * 1e6, waves(seed=2), atol=1e-4)

    sources[1].write_bytes(sound)
    assert quietbore(*command) == 0
    assert "1 cleaned, 2 skipped" in capsys.readouterr().out
    assert before.items() < listing(out).items()


def test_an_output_is_not_taken_for_finished_if_settings_or_input_changed(tmp_path, capsys):
    source = write_brainvision(tmp_path / "a.vhdr")
    command = ["clean", tmp_path, "-o", (out := tmp_path / "out")]
    assert quietbore(*command) == quietbore(*command) == 0
    before = listing(out)
    assert quietbore(*command, "--rate", 250) == 1
    assert "with other settings" in capsys.readouterr().out
    os.utime(source.with_suffix(".vmrk"), (4e9, 4e9))
    assert quietbore(*command) == 1
    assert "it has changed since" in capsys.readouterr().out
    assert listing(out) == before
    assert quietbore(*command, "--rate", 250, "--overwrite") == 0
    assert read(out / "a.vhdr").info["sfreq"] == 250


def test_a_bids_dataset_gives_a_derivative(tmp_path):
    (tmp_path / "dataset_description.json").write_text("{}")
    for place in "sub-01/eeg/sub-01", "sub-02/ses-1/eeg/sub-02_ses-1", "sourcedata/other":
        write_brainvision(tmp_path / f"{place}_task-a_eeg.vhdr", names=("Cz", "Pz", "X1"))
    table = "name\ttype\tstatus\nCz\tEEG\tgood\nPz\tEEG\tbad\nX1\tECG\tgood\n"
    (tmp_path / "sub-01/eeg/sub-01_task-a_channels.tsv").write_text(table)
    out = tmp_path / "derivatives" / "quietbore"
    assert quietbore("clean", tmp_path, "-o", out, "--format", "fif") == 0
    assert sorted(name for name in listing(out) if name.endswith(".fif")) == [
        "sub-01/eeg/sub-01_task-a_desc-clean_eeg.fif",
        "sub-02/ses-1/eeg/sub-02_ses-1_task-a_desc-clean_eeg.fif",
    ]
    assert json.loads((out / "dataset_description.json").read_text())["DatasetType"] == "derivative"
    cleaned = read(out / "sub-01/eeg/sub-01_task-a_desc-clean_eeg.fif")
    assert (cleaned.get_channel_types()[2], cleaned.info["bads"]) == ("ecg", ["Pz"])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["x/a.vhdr", "y/a.vhdr", "-o", "out"], "would both be"),
        (["x/a.vhdr", "y/a.vhdr", "-o", "out.vhdr"], "-o must be a folder"),
        (["x/a.vhdr", "-o", "x", "--overwrite"], "would replace an input"),
        (["x", "-o", "out", "--beats", "b.txt"], "one recording at a time"),
        (["x/a.vhdr", "-o", "out.edf", "--format", "fif"], "--format is fif"),
        (["x/a.vhdr", "-o", "out.txt"], "must end in .vhdr, .fif, .edf or .set"),
    ],
)
def test_a_call_that_cannot_work_writes_nothing(tmp_path, monkeypatch, capsys, arguments, cause):
    monkeypatch.chdir(tmp_path)
    for folder in "xy":
        write_brainvision(tmp_path / folder / "a.vhdr")
    before = listing(tmp_path)
    assert quietbore("clean", *arguments) == 1
    assert cause in capsys.readouterr().err
    assert listing(tmp_path) == before
