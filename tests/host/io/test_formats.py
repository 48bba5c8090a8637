"""Each format that is read or written, against MNE's own readers."""

import json
import struct
import tracemalloc

import edfio
import mne
import numpy as np
import pytest

from quietbore.config.input import InputSettings
from quietbore.io.recording import Recording
from quietbore.util.errors import QuietboreError
from support.command import DATE, quietbore, read, samples_of, waves, write_brainvision


@pytest.mark.parametrize("suffix", [".vhdr", ".fif", ".edf", ".set"])
def test_types_units_date_and_markers_are_kept(tmp_path, suffix):
    names, types = ["Cz", "Heart", "Eye", "STI"], ["eeg", "ecg", "eog", "stim"]
    data = np.vstack([waves(1500) * 1e-6, np.zeros(1500)])
    data[3, 40:44] = 129
    raw = mne.io.RawArray(data, mne.create_info(names, 500, types), 250, verbose="error")
    raw.set_meas_date(DATE)
    texts = ["Stimulus/S  5", "Note/a,b µ", "Stimulus/S  5"]
    raw.set_annotations(mne.Annotations([0, 1.402, 2.998], [0, 0.5, 0], texts))
    raw.save(source := tmp_path / "in_raw.fif", verbose="error")

    output = tmp_path / f"out{suffix}"
    assert quietbore("clean", source, "-o", output) == 0
    cleaned = read(output)
    assert (cleaned.ch_names, cleaned.n_times, cleaned.info["sfreq"]) == (names, 1500, 500)
    np.testing.assert_allclose(cleaned.get_data()[:3], data[:3], atol=0.005e-6)
    codes = cleaned.get_data()[3] * (1e6 if suffix == ".set" else 1)
    np.testing.assert_allclose(codes, data[3], atol=1e-3)
    assert (samples_of(cleaned, texts[0]), samples_of(cleaned, texts[1])) == ([0, 1499], [701])
    assert cleaned.annotations.duration[1] == pytest.approx(0.5)
    sidecar = json.loads((tmp_path / "out.json").read_text())
    assert list(sidecar["types"].values()) == types
    if suffix != ".vhdr":  # which has no place for a type
        assert Recording.open(output).types == types
    if suffix != ".set":  # whose date MNE does not read
        assert cleaned.info["meas_date"] == DATE
    assert not [path for path in tmp_path.iterdir() if path.stem not in ("in_raw", "out")]


def test_what_edf_cannot_hold_is_said(tmp_path, capsys):
    wide = waves()
    wide[0] += np.linspace(0, 90_000, wide.shape[1])
    assert (
        quietbore("clean", write_brainvision(tmp_path / "a.vhdr", wide), "-o", tmp_path / "a.edf")
        == 0
    )
    assert "steps of up to 1.4 µV, on Cz" in capsys.readouterr().out
    source = write_brainvision(tmp_path / "b.vhdr", waves(1511))
    assert quietbore("clean", source, "-o", tmp_path / "b.edf") == 0
    padded = read(tmp_path / "b.edf")
    assert (padded.n_times, samples_of(padded, "BAD_padding")) == (1512, [1511])
    source = write_brainvision(tmp_path / "c.vhdr", names=("Cz", "Pz", "Électrode"))
    assert quietbore("clean", source, "-o", tmp_path / "c.edf") == 1
    assert "EDF cannot hold the channel name 'Électrode'" in capsys.readouterr().err
    assert not (tmp_path / "c.json").exists()


def test_every_public_file_is_read_as_mne_reads_it(public_data):
    suffixes = (".vhdr", ".edf", ".bdf", ".set")
    paths = [path for path in (public_data / "formats").iterdir() if path.suffix in suffixes]
    assert len(paths) >= 12
    for path in paths:
        ours, theirs = Recording.open(path), mne.io.read_raw(path, preload=True, verbose="error")
        np.testing.assert_allclose(
            ours.read(0, ours.length) / ours.scales, theirs.get_data().T, 1e-9
        )
        assert ours.raw.annotations == theirs.annotations, path


def test_public_neuroscan_files(public_data):
    path = public_data / "formats" / "scan41_short.cnt"
    ours, theirs = (
        Recording.open(path).raw,
        mne.io.read_raw_cnt(path, data_format="int16", verbose="error"),
    )
    np.testing.assert_allclose(ours.get_data(), theirs.get_data(), 1e-6)
    assert samples_of(ours, "7") == samples_of(theirs, "7") != []
    # This one's header says that its samples come in blocks, and they do not.
    eyes = Recording.open(path.with_name("blocked_v3.cnt")).raw.get_data()
    assert eyes.shape == (2, 25_605)
    assert all(np.corrcoef(row[1:], row[:-1])[0, 1] > 0.99 for row in eyes)


def write_cnt(path, counts, width, *, claimed=0, block=1, events=(), table=True):
    """Counts of shape (channel, time), at 1 µV a count."""
    header = bytearray(900)
    header[225:243] = b"03/04/21\0\x0005:06:07"
    start = 900 + 75 * len(counts)
    struct.pack_into("<H4xH", header, 370, len(counts), 500)
    struct.pack_into("<I", header, 864, claimed)
    struct.pack_into(
        "<I4xi", header, 886, start + counts.size * width, block * width if block > 1 else 1
    )
    for number in range(len(counts)):
        header += struct.pack("<10s49xf8xf", f"E{number}".encode(), 204.8, 1)
    data = counts.reshape(len(counts), -1, block).transpose(1, 0, 2).astype(f"<i{width}").tobytes()
    rows = b"".join(
        struct.pack("<HBBI11x", code, 0, flags, start + (at + 1) * len(counts) * width)
        for at, code, flags in events
    )
    path.write_bytes(header + data + (struct.pack("<BII", 2, len(rows), 0) + rows) * table)
    return path


@pytest.mark.parametrize("claimed", [0, 1500, 4_000_000_000])
@pytest.mark.parametrize(
    ("width", "size", "channels", "block"),
    [
        (2, 1, 4, 1),
        (2, 200, 3, 1),
        (2, 5, 1, 1),
        (2, 5, 4, 10),
        (4, 1, 4, 1),
        (4, 30_000, 3, 1),
        (4, 9, 2, 10),
    ],
)
def test_a_neuroscan_files_width_and_length_are_found(
    tmp_path, claimed, width, size, channels, block
):
    counts = np.rint(size * waves(1500, channels))
    path = write_cnt(
        tmp_path / "a.cnt", counts, width, claimed=claimed, block=block, events=[(700, 5, 0)]
    )
    recording = Recording.open(path)
    np.testing.assert_allclose(recording.read(3, 1497).T, counts[:, 3:1497], rtol=1e-6)
    assert (recording.length, samples_of(recording.raw, "5")) == (1500, [700])
    assert recording.raw.info["meas_date"] == DATE


def test_a_neuroscan_file_that_does_not_tell_names_the_setting(tmp_path):
    path = write_cnt(tmp_path / "a.cnt", np.zeros((2, 1500)), 4)
    with pytest.raises(QuietboreError, match=r"input\.cnt_bits"):
        Recording.open(path)
    assert Recording.open(path, None, InputSettings(32)).length == 1500


def test_neuroscan_events_past_the_end_rejected_blocks_and_a_lost_table(tmp_path):
    events = [(10, 5, 0), (100, 0, 0xC0), (160, 0, 0xD0), (9000, 5, 0)]
    recording = Recording.open(
        write_cnt(tmp_path / "a.cnt", np.rint(waves(1500)), 2, events=events)
    )
    assert recording.annotations() == [("5", 0.02, 0), ("BAD_rejected", 0.2, 0.12)]
    assert "past the end of the data were dropped: 1" in recording.warnings[-1]
    recording = Recording.open(write_cnt(tmp_path / "b.cnt", np.rint(waves(1500)), 4, table=False))
    assert (recording.length, "table is missing" in recording.warnings[0]) == (1500, True)


def other_data(kind, counts, width):
    """900 samples' worth of what may lie between the samples and the event table."""
    rng, shape = np.random.default_rng(1), (len(counts), 900)
    return {
        "zeros": np.zeros(shape),
        "random": rng.integers(-(2 ** (8 * width - 1)), 2 ** (8 * width - 1), shape),
        "periodic": np.tile(rng.integers(-3000, 3000, (len(counts), 100)), 9),
        "stale": counts[:, 200:1100],
    }[kind]


@pytest.mark.parametrize("width", [2, 4])
@pytest.mark.parametrize(
    ("kind", "claimed", "ending"),
    [
        *((kind, 1500, []) for kind in ("zeros", "random", "periodic", "stale")),
        *((kind, claimed, []) for kind in ("zeros", "random") for claimed in (0, 4_000_000_000)),
        ("periodic", 0, [(1499, 0, 0xE0)]),
    ],
)
def test_other_data_after_a_neuroscan_files_samples_are_left_out(
    tmp_path, width, kind, claimed, ending
):
    counts = np.rint(20 * waves(1500, 8))
    stored = np.hstack([counts, other_data(kind, counts, width)])
    events = [(700, 5, 0), *ending]
    path = write_cnt(tmp_path / "a.cnt", stored, width, claimed=claimed, events=events)
    recording = Recording.open(path)
    assert (recording.length, recording.annotations()) == (1500, [("5", 1.4, 0)])
    np.testing.assert_allclose(recording.read(0, 1500).T, counts, rtol=1e-6)
    assert "input.cnt_samples to 2400" in recording.warnings[0]
    assert Recording.open(path, None, InputSettings(cnt_samples=2400)).length == 2400


@pytest.mark.parametrize(("rough", "claimed"), [(0, 1000), (3000, 1000), (30_000, 0)])
def test_a_neuroscan_header_that_claims_too_few_loses_no_sample(tmp_path, rough, claimed):
    counts = np.rint(20 * waves(1500, 8))
    counts[:, 600:] += np.rint(rough * np.sin(np.arange(900) * 0.9 + np.arange(8)[:, None]) * 0.4)
    events = [(1200, 5, 0)] * bool(rough and claimed)
    path = write_cnt(tmp_path / "a.cnt", counts, 2, claimed=claimed, events=events)
    assert Recording.open(path).length == 1500


def rewrite(path, old, new, encoding="utf-8"):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new), encoding=encoding)


@pytest.mark.parametrize("encoding", ["latin-1", "utf-8-sig", "utf-16"])
def test_brainvision_renamed_in_any_encoding_with_extra_marker_fields(tmp_path, encoding):
    write_brainvision(tmp_path / "old.vhdr", names=("Cz", "Pö", "ECG"))
    rewrite(tmp_path / "old.vhdr", "Codepage=UTF-8", "Codepage = ANSI ", encoding)
    rewrite(tmp_path / "old.vmrk", ",701,1,0", ", 701 ,1,0,extra,fields", encoding)
    for path in list(tmp_path.iterdir()):
        path.rename(path.with_stem("new"))
    recording = Recording.open(tmp_path / "new.vhdr")
    assert recording.names == ("Cz", "Pö", "ECG")
    np.testing.assert_allclose(recording.read(0, 1503).T, waves(), atol=1e-4)
    assert samples_of(recording.raw, "Stimulus/S  5") == [7, 700]
    assert "names old.eeg, which is not there; new.eeg was read" in recording.warnings[0]


def test_a_stray_byte_spoils_no_name_and_an_empty_marker_file_is_told(tmp_path):
    header = write_brainvision(tmp_path / "a.vhdr", names=("Cz", "Pö", "ECG"))
    header.write_bytes(header.read_bytes() + b"; \xff\n")
    header.with_suffix(".vmrk").write_bytes(b"")
    recording = Recording.open(header)
    assert recording.names[1] == "Pö"
    assert recording.warnings == ["The marker file a.vmrk is empty. Copy it again."]


def edf_with(path, offset, text):
    edfio.Edf([edfio.EdfSignal(waves(1500)[0], 500)]).write(path)
    content = path.read_bytes()
    path.write_bytes(content[:offset] + text + content[offset + len(text) :])


@pytest.mark.parametrize(
    ("name", "damage", "cause"),
    [
        ("a.vhdr", ("NumberOfChannels=3", "NumberOfChannels=2000000000"), "limits are 1 to 2048"),
        ("a.vhdr", ("NumberOfChannels=3", "NumberOfChannels=4"), "has no Ch4"),
        ("a.vhdr", ("SamplingInterval=2000.0", "SamplingInterval=1e-9"), "limits are 10 to"),
        ("a.vhdr", ("SamplingInterval=2000.0", "SamplingInterval=2000,5"), "not a number"),
        ("a.vhdr", ("=MULTIPLEXED", "=VECTORIZED\nDataPoints=9999999999"), "claims 9999999999"),
        ("a.vmrk", (",701,", ",7O1,"), "is not type,description,sample,length"),
        ("b.edf", (252, b"9999"), "limits are 1 to 2048"),
        ("b.edf", (244, b"1e-9    "), "limits are 10 to"),
        ("b.edf", (244, b"99999   " + b"1   " + b" " * 216 + b"99999999"), "holds no whole one"),
    ],
)
def test_a_header_past_the_limits_is_refused_in_little_memory(tmp_path, name, damage, cause):
    source = write_brainvision(tmp_path / "a.vhdr")
    if name.endswith(".edf"):
        edf_with(source := tmp_path / name, *damage)
    else:
        rewrite(tmp_path / name, *damage)
    tracemalloc.start()
    try:
        with pytest.raises(QuietboreError, match=cause):
            Recording.open(source)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


def test_files_that_are_cut_short(tmp_path):
    edf_with(tmp_path / "a.edf", 236, b"99999999")
    recording = Recording.open(tmp_path / "a.edf")
    assert (recording.length, "does not match" in recording.warnings[0]) == (1500, True)
    source = write_brainvision(tmp_path / "b.vhdr")
    assert quietbore("clean", source, "-o", tmp_path / "c.set") == 0
    (tmp_path / "c.fdt").write_bytes(bytes(1200))
    with pytest.raises(QuietboreError, match="cut short"):
        Recording.open(tmp_path / "c.set")
