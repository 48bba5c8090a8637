"""A BIDS dataset in, and a derivative out that mne-bids reads."""

import json
import os
import threading
from concurrent.futures import ThreadPoolExecutor

import mne
import mne_bids
import numpy as np
import pytest

from quietbore.core.layout import Role
from quietbore.io.bids import derivative
from quietbore.io.recording import Recording
from quietbore.offline.batch import plan
from quietbore.offline.task import Task
from quietbore.util.errors import QuietboreError
from support.command import quietbore, read, waves, write_brainvision

NAMES = ("Cz", "Pz", "X1", "X2", "X3")
FOLDER, STEM = "sub-01/ses-a/eeg", "sub-01_ses-a_task-go_run-01"
EVENTS = f"{FOLDER}/{STEM}_events.tsv"
PLACES = {"Cz": [0, 0, 0.1], "Pz": [0, -0.06, 0.07]}
LANDMARKS = {"nasion": [0, 0.1, 0], "lpa": [-0.08, 0, 0], "rpa": [0.08, 0, 0]}


def put(root, name, *lines, encoding="utf-8"):
    (root / name).write_bytes("\r\n".join(lines).replace("|", "\t").encode(encoding))


@pytest.fixture
def root(tmp_path):
    root = tmp_path / "study"
    for label in "01", "02", "03":
        path = root / f"{FOLDER}/{STEM}_eeg.vhdr".replace("sub-01", f"sub-{label}")
        write_brainvision(path, waves(3006, 5), NAMES, 1000, markers=(14, 1402))
    put(root, "dataset_description.json", '{"Name": "study", "BIDSVersion": "1.10.0"}')
    return root


def opened(root):
    return Recording.open(root / FOLDER / f"{STEM}_eeg.vhdr")


@pytest.mark.parametrize(
    ("name", "applies"),
    [
        ("channels.tsv", True),
        ("task-go_channels.tsv", True),
        ("sub-01/sub-01_channels.tsv", True),
        ("sub-01/ses-a/sub-01_ses-a_run-1_channels.tsv", True),
        (f"{FOLDER}/sub-01_ses-a_task-go_channels.tsv", True),
        ("task-gone_channels.tsv", False),
        ("task-go_acq-b_channels.tsv", False),
        ("sub-02/sub-02_channels.tsv", False),
        ("../channels.tsv", False),
    ],
)
def test_a_table_is_inherited(root, name, applies):
    put(root, name, "name|type", "X1|MISC")
    assert opened(root).roles[2] is (Role.OTHER if applies else Role.EEG)


def test_the_lowest_table_is_taken_whole_and_two_side_by_side_are_refused(root):
    put(root, "task-go_channels.tsv", "name|type", "X1|MISC", "X2|MISC")
    put(root, "sub-01/sub-01_run-01_channels.tsv", "Cap 3;", "Name;Type", "x1 ;emg", "Cz;n/a")
    recording = opened(root)
    assert recording.roles[:4] == (Role.EEG, Role.EEG, Role.EMG, Role.EEG)
    assert "does not list Pz, X2, X3" in recording.warnings[0]
    put(root, "sub-01/sub-01_task-go_channels.tsv", "name|type")
    with pytest.raises(QuietboreError, match="BIDS allows only one"):
        opened(root)


def test_a_status_is_understood_or_named(root):
    put(root, "channels.tsv", "name|status", "Cz|Bad.", "Pz|noisy", "X1|n/a", "X2|GOOD", "X3|")
    recording = opened(root)
    assert recording.raw.info["bads"] == ["Cz"]
    (warning,) = recording.warnings
    assert warning.startswith("channels.tsv calls Pz neither good nor bad; taken as good.")


def test_events_join_the_markers_once_and_on_their_samples(root):
    rows = "0.01|0.5|S  5", "0.01|0|volume", "1.40|0|volume", "2.5|n/a|n/a", "-1|1.5|BAD_start"
    put(root, EVENTS, "onset|duration|trial_type", *rows, "n/a|0|a", "-2|0|b", "9|0|c")
    recording = opened(root)
    assert sorted((text, round(at, 6), span) for text, at, span in recording.annotations()) == [
        ("BAD_start", 0, 0.5),
        ("Event", 2.5, 0),
        ("Stimulus/S  5", 0.014, 0.5),
        ("Stimulus/S  5", 1.402, 0.001),
        ("volume", 0.014, 0),
        ("volume", 1.402, 0),
    ]
    assert "2 events are outside the recording" in recording.warnings[1]
    put(root, EVENTS, "onset", "soon")
    assert "line 2 has 'soon'" in opened(root).warnings[0]


def test_a_table_that_is_also_given_as_events_is_added_once(root, tmp_path):
    put(root, EVENTS, "onset|duration|trial_type", "2|0|go")
    source, out = root / FOLDER / f"{STEM}_eeg.vhdr", tmp_path / "a.fif"
    for options, others in ([], 2), (["--replace-events", "--overwrite"], 0):
        assert quietbore("clean", source, "-o", out, "--events", root / EVENTS, *options) == 0
        assert list(read(out).annotations.description) == ["Stimulus/S  5"] * others + ["go"]


def test_a_boundary_in_the_table_is_a_break_that_mne_bids_sees(root, tmp_path):
    put(root, EVENTS, "onset|duration|value", "1.6|n/a|boundary")
    assert quietbore("clean", root, "-o", tmp_path / "out", "--participant-label", "01") == 0
    path = mne_bids.get_bids_path_from_fname(next(tmp_path.glob("out/**/*.vhdr")))
    found = mne_bids.read_raw_bids(path, verbose="error").annotations
    assert found.onset[found.description == "EDGE boundary"].tolist() == [1.6]


@pytest.mark.parametrize(
    ("system", "point"),
    [
        ({"EEGCoordinateSystem": "CapTrak", "EEGCoordinateUnits": "mm"}, "10|-60|70"),
        ({"EEGCoordinateSystem": "EEGLAB", "EEGCoordinateUnits": "n/a"}, "-6,0|-1|7"),
        (
            {
                "AnatomicalLandmarkCoordinates": {
                    "NAS": [0, -9, 1],
                    "LPA": [7, 0, 1],
                    "RPA": [-7, 0, 1],
                }
            },
            "-1|6|8",
        ),
    ],
)
def test_electrodes_come_in_metres_with_the_nose_along_y(root, system, point):
    put(root, "sub-01/sub-01_space-a_electrodes.tsv", "name|x|y|z", "Cz|n/a|n/a|n/a", f"Pz|{point}")
    assert "positions were not used" in opened(root).warnings[0]
    put(root, "sub-01/sub-01_space-a_coordsystem.json", json.dumps(system))
    positions = opened(root).layout.positions
    np.testing.assert_allclose(positions[:2], [[np.nan] * 3, [0.01, -0.06, 0.07]], atol=1e-9)


@pytest.mark.filterwarnings("ignore:There are channels without locations")
@pytest.mark.filterwarnings("ignore:Not setting position")
@pytest.mark.parametrize("format", ["vhdr", "edf", "set"])
def test_mne_bids_reads_the_derivative(root, format):
    rows = "Cz|EEG|good", "Pz|EEG|bad", "X1|VEOG|n/a", "X2|RESP|good", "X3|MISC|good"
    put(root, "task-go_channels.tsv", "name|type|status", *rows)
    put(root, "task-go_eeg.json", '{"EEGReference": "FCz", "PowerLineFrequency": 60}')
    put(root, "sub-01/sub-01_eeg.json", '{"PowerLineFrequency": 50, "SamplingFrequency": 1000}')
    put(root, "participants.tsv", "participant_id|sex", "sub-01|F")
    heading = "Run 1", "onset|duration|trial_type|response_time|sample", "s|s||s|"
    put(root, EVENTS, *heading, "2,5|0,25|größer|0,4|2500", encoding="cp1252")
    put(root, f"{FOLDER}/sub-01_ses-a_electrodes.tsv", "name|x|y|z", "Cz|0|0|95", "Pz|0|-60|70")
    system = {"EEGCoordinateSystem": "CapTrak", "EEGCoordinateUnits": "mm"}
    put(root, f"{FOLDER}/sub-01_ses-a_coordsystem.json", json.dumps(system))
    out = root / "derivatives" / "quietbore"
    command = "clean", root, "-o", out, "--format", format, "--participant-label", "01"
    assert quietbore(*command) == 0

    path = out / FOLDER / f"{STEM}_desc-clean_eeg.{format}"
    raw = mne_bids.read_raw_bids(mne_bids.get_bids_path_from_fname(path), verbose="warning")
    assert raw.get_channel_types() == ["eeg", "eeg", "eog", "resp", "misc"]
    assert (raw.info["bads"], raw.info["line_freq"], raw.info["subject_info"]["sex"]) == (
        ["Pz"],
        50,
        2,
    )
    assert list(raw.annotations.description) == ["Stimulus/S  5", "Stimulus/S  5", "größer"]
    np.testing.assert_allclose(raw.annotations.onset, [0.014, 1.402, 2.5])
    np.testing.assert_allclose(raw.info["chs"][1]["loc"][:3], [0, -0.06, 0.07], atol=1e-7)
    events = path.with_name(f"{STEM}_desc-clean_events.tsv").read_text("utf-8").splitlines()
    last = dict(zip(events[0].split("\t"), events[-1].split("\t"), strict=True))
    assert (last["duration"], last["response_time"], last["sample"]) == ("0.25", "0.4", "1250")
    keys = json.loads(path.with_suffix(".json").read_text())
    wanted = {"TaskName": "go", "SamplingFrequency": 500, "EEGReference": "FCz", "version": 1}
    assert wanted.items() <= keys.items()
    assert {"SoftwareFilters", "setup", "decisions", "bad", "types"} <= keys.keys()

    assert quietbore(*command) == 0
    os.utime(root / "task-go_channels.tsv", (4e9, 4e9))
    assert quietbore(*command) == 1


@pytest.mark.parametrize(
    "labels", [["sub-01", "03"], ["01,03"], ["01", "--participant_label", "03"]]
)
def test_participants_are_chosen_by_label(root, tmp_path, labels):
    assert quietbore("clean", root, "-o", tmp_path / "out", "--participant-label", *labels) == 0
    assert sorted(path.name[:6] for path in tmp_path.glob("out/**/*.vhdr")) == ["sub-01", "sub-03"]


@pytest.mark.parametrize(
    ("place", "label", "cause"),
    [("", "2", "did you mean '02'"), ("", "", "no participant ''"), ("sub-01", "01", "not one")],
)
def test_a_wrong_label_writes_nothing(root, tmp_path, capsys, place, label, cause):
    assert quietbore("clean", root / place, "-o", tmp_path / "o", "--participant-label", label) == 1
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "o").exists()


def test_jobs_that_all_find_the_derivative_empty_fill_it_together(root, tmp_path, monkeypatch):
    together, write = threading.Barrier(3, timeout=30), derivative.write_atomic

    def write_at_once(*arguments, **options):
        together.wait()
        write(*arguments, **options)

    monkeypatch.setattr(derivative, "write_atomic", write_at_once)
    like = Task(root, out := tmp_path / "out")
    with ThreadPoolExecutor(3) as pool:
        plans = list(
            pool.map(lambda label: plan([root], like, ".vhdr", [label]), ["01", "02", "03"])
        )
    assert [task.output.name[:6] for (task,) in plans] == ["sub-01", "sub-02", "sub-03"]
    assert (out / "participants.tsv").read_text().split()[1:] == ["sub-01", "sub-02", "sub-03"]
    assert json.loads((out / "dataset_description.json").read_text())["GeneratedBy"]
    assert not list(out.glob(".quietbore*"))


@pytest.mark.filterwarnings("ignore:TSV file is empty")
@pytest.mark.parametrize("texts", [["go", "stop"], []])
def test_what_mne_bids_wrote_comes_back_with_its_events(tmp_path, texts):
    raw = mne.io.read_raw(write_brainvision(tmp_path / "a.vhdr", markers=()), verbose="error")
    raw.set_annotations(mne.Annotations([0.5, 1.25][: len(texts)], 0, texts))
    raw.set_channel_types({"ECG": "ecg"})
    raw.set_montage(mne.channels.make_dig_montage(PLACES, **LANDMARKS, coord_frame="head"))
    path = mne_bids.BIDSPath("01", task="go", datatype="eeg", root=tmp_path / "in")
    mne_bids.write_raw_bids(raw, path, verbose="error")
    assert quietbore("clean", path.root, "-o", tmp_path / "out") == 0
    path.update(root=tmp_path / "out", description="clean")
    cleaned = mne_bids.read_raw_bids(path, verbose="error")
    assert list(cleaned.annotations.description) == texts
    np.testing.assert_allclose(cleaned.annotations.onset, raw.annotations.onset)
    np.testing.assert_allclose(cleaned.info["chs"][1]["loc"][:3], PLACES["Pz"], atol=1e-6)
    np.testing.assert_allclose(cleaned.get_data(), raw.get_data(), atol=1e-9)
