"""Channel roles from a BIDS channel table, as a Recording gives them."""

import mne
import numpy as np
import pytest

from quietbore.config.setup import ChannelSettings
from quietbore.core.layout import Role
from quietbore.io.brainvision import MICROVOLTS, BrainVisionWriter
from quietbore.io.recording import Recording


@pytest.fixture
def opened(tmp_path):
    def open_with(*rows, units=None, **channels):
        """A recording of Cz and a channel for each row of name, type and description."""
        rows = ["Cz\tEEG\tn/a", *map("\t".join, rows)]
        path, names = tmp_path / "sub-1_eeg.vhdr", [row.split("\t")[0] for row in rows]
        with BrainVisionWriter(path, names, 500, units=units, overwrite=True) as writer:
            writer.write(np.full((10, len(names)), 7.0))
        table = "\n".join(["name\ttype\tdescription", *rows])
        (tmp_path / "sub-1_channels.tsv").write_text(table, encoding="utf-8")
        return Recording.open(path, ChannelSettings(**channels))

    return open_with


@pytest.mark.parametrize(
    ("row", "role"),
    [
        (("X", "REF"), Role.LOOP),
        (("X", "MISC", "Carbon-wire loop, left"), Role.LOOP),
        (("X", "other", "CWL3"), Role.LOOP),
        (("X", "MISC", "closed-loop stimulator"), Role.OTHER),
        (("X", "EEG", "lead tied in a loop"), Role.EEG),
        (("X", "RESP", "belt in a loop"), Role.OTHER),
        *((("X", kind), Role.OTHER) for kind in ("MISC", "PPG", "GSR", "TEMP", "AUDIO")),
        (("X", "ECG"), Role.ECG),
        (("X", "VEOG"), Role.EOG),
        (("X", "EMG"), Role.EMG),
        (("X", "TRIG"), Role.STIMULUS),
        (("X", "n/a"), Role.EEG),
        (("ECG", "EEG"), Role.ECG),
        (("CWL1", "MISC"), Role.LOOP),
        (("ECG", "REF"), Role.LOOP),
        *(((name, "REF"), Role.EEG) for name in ("FCz", "M1", "TP10", "Ref")),
        (("X", "REF", "left mastoid"), Role.EEG),
        *((("X", kind), Role.OTHER) for kind in ("ACCEL", "NIRSCWHBO", "MEGMAG", "belt")),
    ],
)
def test_each_row_gives_its_role(opened, row, role):
    recording = opened(row)
    assert recording.roles == (Role.EEG, role)
    assert recording.layout.eeg == ((0, 1) if role is Role.EEG else (0,))
    assert recording.voltages == ([0] if role is Role.STIMULUS else [0, 1])


def test_a_name_above_one_that_is_a_number_is_no_row_of_units(opened):
    assert opened(("2", "EEG")).warnings == []


def test_the_setup_overrides_the_table(opened):
    rows = ("A", "REF"), ("B", "ECG"), ("C", "MISC"), ("D", "TRIG"), ("E", "REF")
    recording = opened(*rows, eeg=("A",), ecg="C", loops=("D",), stimulus=("E",))
    assert recording.roles[1:] == (Role.EEG, Role.ECG, Role.ECG, Role.LOOP, Role.STIMULUS)
    assert (recording.layout.ecg, recording.codes) == (3, [5])
    np.testing.assert_allclose(recording.read(0, 1)[0, :5], 7)


def test_roles_follow_channels_that_the_setup_renames(opened):
    recording = opened(("A", "REF"), ("B", "GSR"), names=("A", "B", "Cz"))
    assert recording.roles == (Role.EEG, Role.LOOP, Role.OTHER)


def test_a_loop_that_is_not_a_voltage_is_left_alone_with_a_warning(opened):
    recording = opened(("A", "REF"), units=[MICROVOLTS, "C"])
    assert (recording.roles, recording.others) == ((Role.EEG, Role.OTHER), [1])
    assert "A is listed as a loop" in recording.warnings[0]


def test_every_column_has_a_role_and_the_layout_has_those_of_the_voltages():
    info = mne.create_info(["STI", "Temp", "Cz", "CWL1"], 500, ["stim", "misc", "eeg", "eeg"])
    recording = Recording(mne.io.RawArray(np.zeros((4, 10)), info, verbose="error"))
    assert recording.roles == (Role.STIMULUS, Role.OTHER, Role.EEG, Role.LOOP)
    assert recording.layout.roles == (Role.EEG, Role.LOOP)
