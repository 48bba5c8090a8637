"""What EEGLAB needs of the files that we write."""

import re

import mne
import numpy as np
import pytest
from scipy.io import loadmat

from quietbore.config.changes import Change, as_changes, from_changes
from quietbore.core.events import label
from quietbore.io.brainvision import BrainVisionWriter
from quietbore.io.recording import Recording
from quietbore.offline.replay import recorded_changes, recorded_setup
from support.command import quietbore, read, waves

SETUP = from_changes([Change("gradient.averages", 16), Change("gradient.marker", "a=b")])
CHANGE = Change("gradient.averages", 4).at(900)


def eeglab_events(header):
    """Type, latency and duration, by the rules of the strictest release of its importer."""
    section = header.with_suffix(".vmrk").read_text(encoding="utf-8").split("[Marker Infos]\n")[1]
    rows = [entry.split(",") for entry in re.split("[=\n]", section)[1::2]]
    return [(row[1], int(row[2]), int(row[3])) for row in rows if row[0] != "New Segment"]


@pytest.fixture
def header(tmp_path):
    with BrainVisionWriter(tmp_path / "a_raw.vhdr", ["Cz", "Pz", "ECG"], 500) as writer:
        writer.write(waves().T)
        for event in *(change.at(0) for change in as_changes(SETUP)), CHANGE:
            writer.mark(*label(event), event.index)
        writer.mark("x=y", "cue=1,2", 950)
        writer.mark("BAD_missing", "", 1000, 50)
        writer.mark("Scanner", "Trigger", 1200)
    return writer.paths[0]


def test_every_marker_reaches_eeglab_with_a_type_and_mne_rejects_the_bad(header):
    cleaned = header.with_name("cleaned.vhdr")
    (setup := header.with_name("setup.toml")).write_text("")
    assert quietbore("clean", header, "-o", cleaned, "--setup", setup) == 0
    for path in header, cleaned:
        events = eeglab_events(path)
        assert {("BAD_missing", 1001, 50), ("Trigger", 1201, 1)} <= set(events)
        assert all(kind for kind, _, _ in events)
        rejected = np.isnan(read(path).get_data(reject_by_annotation="NaN", verbose="error")[0])
        assert rejected[1000:1050].all()
        assert not rejected[:900].any()


@pytest.mark.parametrize("first_release", [False, True])
def test_markers_and_settings_come_back_from_old_and_new_files(header, first_release):
    if first_release:
        text = header.with_suffix(".vmrk").read_text(encoding="utf-8")
        text = text.replace("\N{FULLWIDTH EQUALS SIGN}", "=").replace(",BAD_missing,", ",,")
        header.with_suffix(".vmrk").write_text(text, encoding="utf-8")
    recording = Recording.open(header)
    texts = [text for text, _, _ in recording.annotations()]
    assert texts[-3:] == ["x=y/cue=1,2", "BAD_missing/", "Scanner/Trigger"]
    assert recorded_setup(recording) == SETUP
    assert recorded_changes(recording, SETUP) == [CHANGE]


def test_a_set_keeps_electrode_positions(tmp_path):
    places = {"Fpz": (0, 0.09, 0), "T7": (-0.09, 0, 0), "C4": (0.06, 0, 0.06)}
    fiducials = {"nasion": (0, 0.1, 0), "lpa": (-0.08, 0, 0), "rpa": (0.08, 0, 0)}
    info = mne.create_info(["ECG", *places], 500, ["ecg", "eeg", "eeg", "eeg"])
    info.set_montage(mne.channels.make_dig_montage(places, **fiducials, coord_frame="head"))
    raw = mne.io.RawArray(waves(channels=4) * 1e-6, info, verbose="error")
    raw.save(tmp_path / "a_raw.fif", verbose="error")
    assert quietbore("clean", tmp_path / "a_raw.fif", "-o", tmp_path / "b.set") == 0

    found = read(tmp_path / "b.set").get_montage().get_positions()
    for name, place in places.items():
        np.testing.assert_allclose(found["ch_pos"][name], place, atol=1e-6)
    heart, *scalp = loadmat(tmp_path / "b.set", simplify_cells=True)["EEG"]["chanlocs"]
    assert not heart["X"].size
    # In EEGLAB's maps the nose is at 0 degrees, the left ear at -90, and the equator at 0.5.
    polar = [(channel["theta"], channel["radius"]) for channel in scalp]
    np.testing.assert_allclose(polar, [(0, 0.5), (-90, 0.5), (90, 0.25)], atol=1e-4)
