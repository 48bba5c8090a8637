"""Trigger lines, sensors and units, from each format into each."""

import json
from itertools import groupby

import edfio
import mne
import numpy as np
import pytest
from scipy.io import savemat

import quietbore as api
from quietbore import QuietboreError
from quietbore.config.channels import ChannelSettings
from quietbore.io.brainvision import BrainVisionWriter
from quietbore.io.recording import Recording
from support.command import quietbore, read, waves

RATE, LENGTH = 1000, 3000
EEG = waves(LENGTH, 2)
SLOW = np.sin(2 * np.pi * np.arange(LENGTH) / RATE)
LINE = np.full(LENGTH, 255.0)
LINE[[501, 1200, 1201, 2001, 2003]] = 5, 7, 3, 0, 0
CHANNELS = {
    "Cz": ("µV", EEG[0]),
    "Pz": ("µV", EEG[1]),
    "EKG": ("µV", EEG[0] - EEG[1]),
    "Trig": ("n/a", LINE),
    "Skin": ("µS", 5 + 0.2 * SLOW),
    "T": ("°C", 36.6 + 0.01 * SLOW),
    "Oxygen": ("%", 97 + SLOW),
}
ROLES = ["eeg", "eeg", "ecg", "stimulus", "other", "other", "other"]


def write(path, channels):
    """Without the product's help, but for BrainVision's plain writer."""
    names, (units, rows) = list(channels), zip(*channels.values(), strict=True)
    if path.suffix == ".vhdr":
        with BrainVisionWriter(path, names, RATE, units=units) as writer:
            writer.write(np.transpose(rows))
    elif path.suffix == ".set":
        places = np.array(list(zip(names, units, strict=True)), [("labels", "O"), ("unit", "O")])
        dataset = {"nbchan": len(names), "trials": 1, "pnts": LENGTH, "srate": RATE, "xmin": 0}
        dataset |= {"data": np.array(rows), "chanlocs": places, "event": np.zeros((0, 0))}
        savemat(path, {"EEG": dataset}, appendmat=False)
    else:
        plain = {"µV": "uV", "µS": "uS", "°C": "degC", "n/a": ""}
        is_bdf = path.suffix == ".bdf"
        kind, file = (edfio.BdfSignal, edfio.Bdf) if is_bdf else (edfio.EdfSignal, edfio.Edf)
        signals = [
            kind(row, RATE, label=name, physical_dimension=plain.get(unit, unit), **exact)
            for name, unit, row in zip(names, units, rows, strict=True)
            for exact in [{"physical_range": (-(2**23), 2**23 - 1)} if name == "Status" else {}]
        ]
        file(signals).write(path)
    return path


def levels(values):
    return [level for level, _ in groupby(values.tolist())]


def clean(source, output):
    assert quietbore("clean", source, "-o", output) == 0
    return json.loads(output.with_suffix(".json").read_text(encoding="utf-8"))


@pytest.mark.parametrize("output", [".vhdr", ".fif", ".set", ".edf"])
@pytest.mark.parametrize("source", [".vhdr", ".edf", ".set"])
def test_lines_and_sensors_keep_their_meaning(tmp_path, source, output):
    sidecar = clean(write(tmp_path / f"in{source}", CHANNELS), path := tmp_path / f"out{output}")
    assert list(sidecar["roles"].values()) == ROLES
    assert list(sidecar["types"].values()) == ["eeg", "eeg", "ecg", "stim", *["misc"] * 3]
    assert sidecar["units"] == {name: unit for name, (unit, _) in CHANNELS.items()}
    # What MNE multiplies the numbers in such a file by.
    siemens = 1 if output == ".edf" else 1e-6
    factors = [1e-6] * 4 if output == ".set" else [1, siemens, 1, 1]
    line, *sensors = read(path).get_data()[3:] / np.array(factors)[:, None]
    assert levels(line.round(3)) == levels(LINE)
    for found, (_, values) in zip(sensors, list(CHANNELS.values())[4:], strict=True):
        np.testing.assert_allclose(found, values[::2], atol=0.01 * np.ptp(values))
    again = Recording.open(path)
    assert list(again.roles) == ROLES
    assert again.units[:6] == ("µV", "µV", "µV", "n/a", "µS", "°C")  # FIF has no percent
    assert [each.text for each in again.code_events()] == [f"Trig/{n}" for n in (5, 7, 3, 0, 0)]


@pytest.mark.parametrize(("name", "factor"), [("STI 014", 1), ("Trigger", 1e6), ("X9", 1)])
def test_a_line_that_was_exported_as_a_voltage_gives_its_codes(tmp_path, name, factor):
    channels = {"Cz": CHANNELS["Cz"], name: ("µV", factor * (255 - LINE))}
    clean(write(tmp_path / "in.vhdr", channels), tmp_path / "out.fif")
    events = mne.find_events(
        read(tmp_path / "out.fif"), consecutive=True, shortest_event=1, verbose="error"
    )
    assert events[:, 2].tolist() == [250, 248, 252, 255, 255]


def test_a_line_without_a_name_whose_codes_start_late_is_not_smeared(tmp_path, monkeypatch):
    monkeypatch.setattr("quietbore.io.recording.OPENING_SECONDS", 0.4)
    clean(
        write(tmp_path / "a.vhdr", {"Cz": CHANNELS["Cz"], "X": ("n/a", LINE)}), tmp_path / "b.fif"
    )
    assert levels(read(tmp_path / "b.fif").get_data("X")[0]) == levels(LINE)


@pytest.mark.parametrize("output", [".fif", ".edf"])
def test_the_status_bits_of_a_bdf_spoil_no_code(tmp_path, output):
    codes = np.where(LINE == 255, 65535, LINE)
    status = codes + 2**16 * (np.arange(LENGTH) < 900) + 2**20
    source = write(tmp_path / "in.bdf", {"Cz": CHANNELS["Cz"], "Status": ("Boolean", status)})
    assert [e.text for e in Recording.open(source).code_events()][:2] == ["Status/5", "Status/7"]
    warnings = clean(source, path := tmp_path / f"out{output}")["warnings"]
    kept = codes if output == ".edf" else status - 2**20
    assert levels(read(path).get_data("Status")[0]) == levels(kept)
    assert any("lower 16 bits of Status" in each for each in warnings) == (output == ".edf")


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.filterwarnings("ignore:No pulse artifact was removed")
def test_sensors_that_mne_takes_for_voltages_are_not_clipped(live):
    info = mne.create_info(["Cz", "Belt", "Skin"], RATE, ["eeg", "resp", "gsr"])
    data = np.array([EEG[0] * 1e-6, 2 * SLOW, 5e-6 + 1e-7 * SLOW])
    cleaned = api.clean(mne.io.RawArray(data, info, verbose="error"), live=live)
    assert cleaned.get_channel_types() == ["eeg", "resp", "gsr"]
    error = np.abs(cleaned.get_data() - data[:, ::2]).max(axis=1) / np.ptp(data, axis=1)
    assert error[1:].max() < 0.01


@pytest.mark.parametrize("suffix", [".edf", ".vhdr"])
@pytest.mark.parametrize(
    ("unit", "microvolts", "told"),
    [
        ("UV", 1, ""),
        ("microV", 1, ""),
        ("nV", 1e-3, ""),
        ("mv", 1e3, ""),
        ("n/a", 1, "missing. By the signal's size it was taken to be µV"),
        ("n/a", 1e3, "taken to be mV"),
        ("n/a", 1e6, "taken to be V"),
        ("?V", 1, "'?V', which is not a voltage"),
    ],
)
def test_an_odd_unit_is_read_or_inferred_and_named(tmp_path, suffix, unit, microvolts, told):
    channels = {f"E{n}": (unit, row / microvolts) for n, row in enumerate(EEG)}
    recording = Recording.open(write(tmp_path / f"a{suffix}", channels | {"Resp": ("n/a", SLOW)}))
    assert list(recording.roles) == ["eeg", "eeg", "other"]
    np.testing.assert_allclose(recording.read(0, LENGTH).T, [*EEG, SLOW], atol=0.02)
    about_units = " ".join(each for each in recording.warnings if "unit of E0, E1" in each)
    assert told in about_units if told else not about_units


def test_sensors_without_a_unit_may_outnumber_the_electrodes(tmp_path):
    channels = {"Cz": CHANNELS["Cz"], "X": ("n/a", 1000 * SLOW), "Y": ("n/a", SLOW)}
    assert Recording.open(write(tmp_path / "a.edf", channels)).units == ("µV", "n/a", "n/a")


def test_a_stated_unit_that_cannot_be_right_is_named():
    raw = mne.io.RawArray(EEG, mne.create_info(["Cz", "Pz"], RATE, "eeg"), verbose="error")
    assert "If the unit is wrong" in Recording(raw).warnings[0]


def test_a_loop_that_mne_has_no_unit_for_is_a_voltage():
    info = mne.create_info(["Cz", "CWL1"], RATE, ["eeg", "misc"])
    recording = Recording(mne.io.RawArray(EEG * 1e-6, info, verbose="error"))
    assert list(recording.roles) == ["eeg", "loop"]
    np.testing.assert_allclose(recording.read(0, LENGTH).T, EEG)


def test_a_setup_need_not_name_the_oximeters_channels(tmp_path):
    oximeter = {"Pleth": ("ARU", SLOW), "SpO2": ("%", SLOW), "PulseRate": ("bpm", SLOW)}
    path = write(tmp_path / "a.vhdr", {"Cz": CHANNELS["Cz"], "Pz": CHANNELS["Pz"]} | oximeter)
    recording = Recording.open(path, ChannelSettings(("Oz", "ECG")))
    assert recording.names == ("Oz", "ECG", *oximeter)
    assert recording.units[2:] == ("ARU", "%", "bpm")
    with pytest.raises(QuietboreError, match="names 3 channels; the recording has 5"):
        Recording.open(path, ChannelSettings(("a", "b", "c")))
