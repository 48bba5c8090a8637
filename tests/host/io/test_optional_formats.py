"""EGI, Curry, ANT Neuro and XDF, against their makers' writers and MNE's readers."""

import datetime
import json
import struct
import sys

import mffpy
import mne
import numpy as np
import pytest
from antio.libeep import pyeep
from mffpy.bin_writer import BinWriter

from quietbore.config.input import InputSettings
from quietbore.io.readers.stamps import Timeline
from quietbore.io.recording import Recording
from quietbore.util.errors import QuietboreError
from support.command import DATE, quietbore, read, samples_of, waves

JOIN = "EDGE boundary"


def write_mff(path, microvolts, *, events=(), pause=None, ecg=None):
    """33 channels at 500 Hz. `pause` is a sample and seconds; events have times on the clock."""
    writer = mffpy.Writer(str(path))
    writer.addxml("fileInfo", recordTime=DATE)
    writer.add_coordinates_and_sensor_layout("HydroCel GSN 32 1.0")
    for kind, values in ("EEG", microvolts), ("PNSData", ecg):
        if values is not None:
            signal = BinWriter(500, kind)
            for start in range(0, values.shape[1], 400):
                offset = round(pause[1] * 1e6) if pause and start == pause[0] else None
                signal.add_block(values[:, start : start + 400].astype(np.float32), offset)
            writer.addbin(signal)
    listed = [
        {"beginTime": DATE + datetime.timedelta(seconds=time), "duration": 2000, "code": code}
        for code, time in events
    ]
    writer.addxml("eventTrack", name="MR", trackType="EVNT", events=listed)
    writer.write()
    (path / "pnsSet.xml").write_text(
        '<PNSSet xmlns="http://www.egi.com/pnsSet_mff"><sensors><sensor><name>ECG</name>'
        "<number>0</number><unit>uV</unit></sensor></sensors></PNSSet>"
    )
    return path


def test_mff_is_read_as_mne_reads_it_and_keeps_trev(tmp_path):
    events = [("TREV", 0.5), ("DIN1", 0.702), ("TREV", 2.5)]
    path = write_mff(tmp_path / "a.mff", waves(1500, 33), events=events, ecg=waves(1500, 1, 1))
    gains = "<calibrations><calibration><beginTime>0</beginTime><type>GCAL</type><channels>"
    gains += '<ch n="2">1.5</ch></channels></calibration></calibrations>'
    about = (path / "info1.xml").read_text()
    (path / "info1.xml").write_text(about.replace("<calibrations />", gains))
    ours = Recording.open(path)
    theirs = mne.io.read_raw_egi(path, verbose="error").pick(ours.raw.ch_names)
    np.testing.assert_allclose(ours.read(399, 1201).T, theirs.get_data()[:, 399:1201] * 1e6, 1e-6)
    np.testing.assert_allclose(ours.read(0, 1500)[:, 1], 1.5 * waves(1500, 33)[1], 1e-6)
    places = [[ch["loc"][:3] for ch in raw.info["chs"][:33]] for raw in (ours.raw, theirs)]
    np.testing.assert_allclose(*places, atol=1e-6)
    assert (samples_of(ours.raw, "TREV"), samples_of(ours.raw, "DIN1")) == ([250, 1250], [351])
    assert (ours.types[-1], ours.raw.info["meas_date"], ours.warnings) == ("ecg", DATE, [])


def test_mff_with_a_pause_and_an_ecg_that_is_a_sample_short(tmp_path):
    events, ecg = [("TREV", 1), ("lost", 30), ("TREV", 62)], waves(1499, 1)
    path = write_mff(tmp_path / "a.mff", waves(1500, 33), events=events, pause=(800, 60), ecg=ecg)
    recording = Recording.open(path)
    assert (recording.length, samples_of(recording.raw, JOIN)) == (1500, [800])
    assert samples_of(recording.raw, "TREV") == [500, 1000]
    assert "dropped: 1" in recording.warnings[0]
    np.testing.assert_allclose(recording.read(1497, 1500)[:, -1], ecg[0, [-2, -1, -1]], 1e-6)
    (path / "signal1.bin").write_bytes((path / "signal1.bin").read_bytes()[:-9])
    recording = Recording.open(path)
    assert (recording.length, "cut short" in recording.warnings[0]) == (1200, True)


def listed(name, rows):
    body = "".join(f"{row}\n" for row in rows)
    return (
        f"\n{name} START\n{name} END\n\n{name} START_LIST\t# Do not edit!\n{body}{name} END_LIST\n"
    )


def write_curry(path, microvolts, *, segments=1, order="SAMP"):
    """Cz, Pz, ECG and Trigger at 500 Hz, as version 7 (`.dat`) or 8 (`.cdt`) has them."""
    start = "Year = 2021,Month = 3,Day = 4,Hour = 5,Min = 6,Sec = 7,Millisec = 0"
    header = "".join(f"Start{entry}\n" for entry in start.split(",")) + (
        f"FileVersion = 804\nNumSamples = {microvolts.shape[1] // segments}\nNumChannels = 4\n"
        f"NumTrials = {segments}\nSampleFreqHz = 500\nSampleTimeUsec = 2000\nAmplifierInfo = x\n"
        f"DataFormat = FLOAT\nDataByteOrder = INTEL\nDataSampOrder = {order}\n"
    )
    for group in "DEVICE_PARAMETERS", "DEVICE_PARAMETERS_OTHERS":
        header += f"{group} START\n DataUnit = uV\n NumChanThisGroup = 2\n{group} END\n"
    header += listed("IMPEDANCE_VALUES", ["1 1 1 1"])
    labels = listed("LABELS", ["Cz", "Pz"]) + listed("SENSORS", ["0 0 90", "0 60 60"])
    labels += listed("LABELS_OTHERS", ["ECG", "Trigger"])
    rows = [f"{at} 0 {code} -1 {at} {at} 0 0 0 0 0" for at, code in [(7, 5), (90, 8), (900, 8)]]
    events = listed("NUMBER_LIST", rows) + listed("REMARK_LIST", ["", "eyes open", "eyes shut"])
    texts = {".dap": header, ".rs3": labels, ".cef": events}
    if path.suffix == ".cdt":
        texts = {".cdt.dpa": header + labels, ".cdt.ceo": events}
    for suffix, text in texts.items():
        path.with_suffix(suffix).write_text(text)
    microvolts.T.astype("<f4").tofile(path)
    return path


@pytest.mark.parametrize(("name", "header"), [("a.b.cdt", ".cdt.dpa"), ("a.dat", ".dap")])
def test_curry(tmp_path, name, header):
    values = np.vstack([waves(1500), np.zeros(1500)])
    values[3, 40:44] = 129
    path = write_curry(tmp_path / name, values, segments=2)
    recording = Recording.open(path.with_suffix(header))
    np.testing.assert_allclose(recording.read(0, 1500).T, values, 1e-6)
    assert (recording.voltages, recording.codes) == ([0, 1, 2], [3])
    texts = "5", "eyes open", "eyes shut", JOIN
    assert [samples_of(recording.raw, text) for text in texts] == [[7], [90], [900], [750]]
    path.write_bytes(path.read_bytes()[:-16])
    with pytest.raises(QuietboreError, match="claims 1500 samples, and it holds 1499"):
        Recording.open(path)
    with pytest.raises(QuietboreError, match="one channel after another"):
        Recording.open(write_curry(path, values, order="CHAN"))


def write_ant(path, values):
    channels = pyeep.create_channel_info()
    for name, unit in ("Cz", "uV"), ("Pz", "mV"), ("BIP1", "uV"):
        pyeep.add_channel(channels, name, "ref", unit)
    handle = pyeep.write_cnt(str(path), 500, channels, 0)
    pyeep.add_samples(handle, values.T.ravel().tolist(), 3)
    pyeep.close(handle)
    return path


def test_ant_with_segments_markers_and_a_bipolar_input(tmp_path):
    path = write_ant(tmp_path / "a.cnt", waves(1500))
    segments = "NumberSegments=\t3\r\n44259.2 0.25 600\r\n44259.3 0.5 200\r\n"
    path.with_suffix(".seg").write_bytes(segments.encode())
    path.with_suffix(".trg").write_text("0.002 6\n0.014 42 5\n2.0 6000 5\n")
    recording = Recording.open(path)
    np.testing.assert_allclose(recording.read(0, 1500) / [1, 1e3, 1], waves(1500).T, atol=0.01)
    assert (recording.types, recording.voltages) == (["eeg", "eeg", "misc"], [0, 1, 2])
    assert samples_of(recording.raw, JOIN) == [700, 1300]
    assert samples_of(recording.raw, "5") == [7, 1000]
    (cut := tmp_path / "b.cnt").write_bytes(path.read_bytes()[:2000])
    with pytest.raises(QuietboreError, match="cut short"):
        Recording.open(cut)


def test_the_public_ant_file_is_read_as_mne_reads_it(public_data):
    path = public_data / "formats" / "test_CA_208.cnt"
    ours, theirs = Recording.open(path), mne.io.read_raw_ant(path, verbose="error")
    np.testing.assert_allclose(ours.read(0, ours.length).T, theirs.get_data() * 1e6, 1e-9)
    assert (ours.raw.ch_names, ours.raw.info["sfreq"]) == (theirs.ch_names, theirs.info["sfreq"])


def write_xdf(path, *streams):
    """Each stream is a name, type, rate, (label, unit) pairs, stamps, rows and a clock offset."""

    def chunk(tag, content):
        return struct.pack("<BIH", 4, len(content) + 2, tag) + content

    content = b"XDF:" + chunk(1, b"<info><datetime>2021-03-04T06:06:07+0100</datetime></info>")
    for number, (name, kind, rate, channels, stamps, rows, offset) in enumerate(streams, start=1):
        is_text, key = isinstance(rows[0], str), struct.pack("<I", number)
        about = "".join(
            f"<channel><label>{n}</label><unit>{u}</unit></channel>" for n, u in channels
        )
        header = (
            f"<info><name>{name}</name><type>{kind}</type><nominal_srate>{rate}</nominal_srate>"
            f"<channel_format>{'string' if is_text else 'float32'}</channel_format><channel_count>"
            f"{len(channels) or 1}</channel_count><desc><channels>{about}</channels></desc></info>"
        )
        samples = b"".join(
            struct.pack("<Bd", 8, stamp - offset)
            + (bytes([1, len(row)]) + row.encode() if is_text else np.float32(row).tobytes())
            for stamp, row in zip(stamps, rows, strict=True)
        )
        content += chunk(2, key + header.encode()) + chunk(4, key + struct.pack("<dd", 0, offset))
        content += chunk(3, key + struct.pack("<BI", 4, len(rows)) + samples)
    path.write_bytes(content)
    return path


def eeg_stream(name="amp", stamps=None):
    stamps = 100 + np.arange(1500) / 500 if stamps is None else stamps
    channels = [("Cz", "microvolts"), ("Pz", "V"), ("ECG", "")]
    return name, "EEG", 500, channels, stamps, waves(1500).T * [1, 1e-6, 1], 0


def test_xdf_with_a_gap_and_marker_streams_on_other_clocks(tmp_path):
    stamps = 100 + np.arange(1500) / 500 + 0.02 * (np.arange(1500) >= 800)
    path = write_xdf(
        tmp_path / "a.xdf",
        ("scanner", "Markers", 0, [], [5, *stamps[[7, 800, 1499]]], ["R128"] * 4, -3000),
        eeg_stream(stamps=stamps),
        ("buttons", "Markers", 0, [], stamps[[900]], [[5]], 12),
        ("eyes", "Gaze", 60, [("x", "px")], stamps[:9], np.ones((9, 1)), 0),
    )
    recording = Recording.open(path)
    np.testing.assert_allclose(recording.read(0, 1500).T, waves(1500), 1e-6)
    found = [samples_of(recording.raw, text) for text in ("R128", "5", JOIN)]
    assert (found, recording.raw.info["meas_date"]) == ([[7, 800, 1499], [900], [800]], DATE)
    said = " ".join(recording.warnings)
    assert all(text in said for text in ("no unit", "dropped: 1", "left out: 'eyes'"))


def test_xdf_with_two_amplifiers_names_the_setting_and_a_cut_is_told(tmp_path):
    path = write_xdf(tmp_path / "a.xdf", eeg_stream(), eeg_stream("other"))
    with pytest.raises(QuietboreError, match=r"input\.xdf_stream.*'amp'.*'other'"):
        Recording.open(path)
    assert Recording.open(path, None, InputSettings(xdf_stream="other")).length == 1500
    path.write_bytes(path.read_bytes()[:-100])
    assert "damaged or cut short" in Recording.open(path).warnings[0]


def test_xdf_markers_that_the_bridge_numbered_go_to_their_exact_samples(tmp_path):
    stamps, rows = np.arange(1500) / 500, np.c_[waves(1500, 1)[0], np.full(1500, -1)]
    rows[700, 1] = 3
    path = write_xdf(
        tmp_path / "a.xdf",
        ("amp", "EEG", 500, [("Cz", "uV"), ("MkIdx", "uV")], stamps, rows, 0),
        ("markers", "Markers", 0, [], stamps[[711]], ["mk3=R128"], 0),
    )
    recording = Recording.open(path)
    assert (samples_of(recording.raw, "R128"), recording.voltages) == ([700], [0])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("gaps", [{}, {20_000: 0.1, 20_500: 30, 50_000: -500}])
def test_gaps_are_told_from_jitter_drift_and_a_stall(seed, gaps):
    rng, true = np.random.default_rng(seed), 1000 + np.arange(60_000) / 1000.2
    for sample, seconds in gaps.items():
        true[sample:] += seconds
    stamps = true + np.repeat(rng.uniform(0, 0.004, 3000), 20) - 0.002  # stamped a block at a time
    stamps[5000:6500] = stamps[6500]
    timeline = Timeline(stamps, 1000)
    assert timeline.joins == list(gaps)
    wanted = np.array([100, 5500, 19_000, 20_200, 40_000, 59_000])
    assert np.abs(timeline.samples(true[wanted]) - wanted).max() <= 1


@pytest.fixture
def study(tmp_path):
    (folder := tmp_path / "study").mkdir()
    write_mff(folder / "egi.mff", waves(1500, 33), events=[("TREV", 1)])
    write_curry(folder / "curry.cdt", waves(1500, 4))
    write_curry(folder / "old.dat", waves(1500, 4))
    write_ant(folder / "ant.cnt", waves(1500) / [[1], [1e3], [1]])
    write_xdf(folder / "lsl.xdf", eeg_stream())
    return folder


def test_a_study_of_each_format_is_cleaned_and_an_mff_is_no_study(study):
    out, events = study.with_name("out"), study.with_name("events.tsv")
    assert quietbore("clean", study, "-o", out, "--jobs", 1) == 0
    assert {path.stem for path in out.rglob("*.vhdr")} == {"egi", "curry", "old", "ant", "lsl"}
    assert samples_of(read(out / "egi.vhdr"), "Comment/TREV") == [500]
    events.write_text("onset\tduration\ttrial_type\n1\t0\tgo\n")
    options = "-o", out, "--events", events, "--overwrite"
    assert quietbore("clean", study / "egi.mff", *options) == 0
    assert json.loads((out / "egi.json").read_text())["events_file"] == events.name


def test_a_missing_reader_is_named(study, monkeypatch):
    needs = {"egi.mff": "mffpy", "old.dat": "curryreader", "ant.cnt": "antio", "lsl.xdf": "pyxdf"}
    for name, package in needs.items():
        monkeypatch.setitem(sys.modules, package, None)
        with pytest.raises(QuietboreError, match=f"pip install {package}"):
            Recording.open(study / name)
