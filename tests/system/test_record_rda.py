"""`quietbore record --from rda://`, against a stand-in for Recorder."""

import json
import struct

import numpy as np
import pytest

from support.amplifier import GUID, STEP, blocks, counts_of, error, message, recorder, scan, start
from support.command import quietbore, read
from support.live import marks

TRUTH = scan(20)
COUNTS = counts_of(TRUTH.samples)
MARKERS = [(at, "Response/R128") for at in TRUTH.triggers.tolist()]
MARKERS += [(at, "SyncStatus/Sync On") for at in range(234, len(COUNTS), 2000)]
MARKERS += [(3000, "Stimulus/S  7"), (4000, "Comment/yeux fermés, enfin")]


def record(folder, address, *options):
    (folder / "setup.toml").write_text('[pulse]\nmethod = "none"\n')
    output = "-o", folder / "a.vhdr", "--setup", folder / "setup.toml"
    return quietbore("record", "--from", address, *output, *options)


def counts_in(path):
    return np.rint(read(path).get_data().T * 1e6 / STEP)


def warnings_of(path):
    return " ".join(json.loads(path.read_text(encoding="utf-8"))["warnings"])


def test_a_scan_with_lost_blocks_is_stored_exactly_cleaned_and_replayed(tmp_path, capsys):
    sent = blocks(COUNTS, MARKERS, first=2**32 - 100)
    del sent[555:558]
    with recorder([message(9, b"?"), start(TRUTH.names), *sent], absent=0.5) as address:
        assert record(tmp_path, address, "--seconds", 20, "--report", tmp_path / "a.html") == 0
    assert "Nothing answers" in "".join(capsys.readouterr())
    raw, cleaned = read(tmp_path / "a_raw.vhdr"), read(tmp_path / "a.vhdr")
    differs = (counts_in(tmp_path / "a_raw.vhdr") != COUNTS).any(axis=1)
    assert np.flatnonzero(differs).tolist() == list(range(11_100, 11_160))
    assert marks(raw, "BAD_missing/") == [(11_100, 60)]
    assert "60 samples (0.06 s) are missing" in warnings_of(tmp_path / "a.json")
    for at, text in MARKERS:
        assert (at, 1) in marks(raw, text) and (at // 2, 1) in marks(cleaned, text)
    assert error(cleaned.get_data().T * 1e6, TRUTH) < 4
    assert (tmp_path / "a.html").exists()

    assert quietbore("clean", tmp_path / "a_raw.vhdr", "-o", tmp_path / "b.vhdr", "--live") == 0
    np.testing.assert_allclose(read(tmp_path / "b.vhdr").get_data(), cleaned.get_data(), atol=1e-9)
    assert quietbore("clean", tmp_path / "a_raw.vhdr", "-o", tmp_path / "c.vhdr") == 0
    assert error(read(tmp_path / "c.vhdr").get_data().T * 1e6, TRUTH) < 4


def test_recorder_stops_starts_goes_away_and_changes_its_montage(tmp_path):
    def paced(counts, **options):
        return [item for block in blocks(counts, **options) for item in (0.02, block)]

    first, second, third, other = COUNTS[:400], COUNTS[400:800], COUNTS[800:1000], COUNTS[:9000, :2]
    begin, stop = start(TRUTH.names), message(3)
    with recorder(
        [begin, *paced(first), stop, 1.0, begin, *paced(second, dtype="<i2")],
        [0.5, begin, *paced(third), stop, start(["O1", "O2"], 2000), *blocks(other)],
    ) as address:
        assert record(tmp_path, address, "--seconds", 6) == 0
    raw, counts = read(tmp_path / "a_raw.vhdr"), counts_in(tmp_path / "a_raw.vhdr")
    (at, pause), (later, absence) = marks(raw, "BAD_missing/")
    assert (at, later) == (400, 800 + pause) and pause > 900 and absence > 400
    kept = np.delete(counts, np.r_[at : at + pause, later : later + absence], axis=0)
    np.testing.assert_array_equal(kept, COUNTS[:1000])
    assert read(tmp_path / "a.vhdr").n_times == pytest.approx(raw.n_times / 2, abs=1)
    assert "stopped monitoring" in warnings_of(tmp_path / "a.json")

    rest = counts_in(tmp_path / "a_part-2_raw.vhdr")
    assert len(rest) == 2 * (6000 - raw.n_times)
    np.testing.assert_array_equal(rest, other[: len(rest)])
    assert read(tmp_path / "a_part-2.vhdr").ch_names == ["O1", "O2"]


def test_an_absurd_message_ends_in_an_error_with_the_files_whole(tmp_path, capsys):
    absurd = GUID + struct.pack("<II", 2**32 - 1, 4)
    with recorder([start(TRUTH.names), *blocks(COUNTS[:1000]), absurd]) as address:
        assert record(tmp_path, address) == 1
    assert "claims a size of 4294967295 bytes" in " ".join(capsys.readouterr().err.split())
    np.testing.assert_array_equal(counts_in(tmp_path / "a_raw.vhdr"), COUNTS[:1000])
    assert read(tmp_path / "a.vhdr").n_times == 500
    assert "ended early" in warnings_of(tmp_path / "a.json")


def test_what_is_not_recorder_leaves_no_file(tmp_path, capsys):
    with recorder([b"SSH-2.0\r\n"]) as address:
        assert record(tmp_path, address) == 1
    assert "does not speak RDA" in " ".join(capsys.readouterr().err.split())
    assert [path.name for path in tmp_path.iterdir()] == ["setup.toml"]
