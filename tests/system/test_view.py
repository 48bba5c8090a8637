"""`quietbore view`: which files it opens, and what it serves of them."""

import json
import re
import subprocess
import sys

import mne
import numpy as np
import pytest

from quietbore.util.errors import QuietboreError
from quietbore.viewer.files import FileFeed
from quietbore.viewer.pair import open_pair
from support import command
from support.browser import ask

RATE, NAMES = 2048, ("Cz", "Pz", "ECG")
TIMES = np.arange(4 * RATE) / RATE


def slow(times):
    return np.outer(np.sin(2 * np.pi * 7 * times), [50, -20, 10])


def write_raw(path, times=TIMES, names=NAMES):
    """With 300 µV at 510 Hz, which plain decimation to 500 Hz would show as alpha."""
    fast = 300 * np.sin(2 * np.pi * 510 * times)
    return command.write_brainvision(path, slow(times).T + fast, names, RATE, [RATE])


def clean(source, output, setup=""):
    (path := source.with_name("setup.toml")).write_text(f'[pulse]\nmethod = "none"\n{setup}')
    assert command.quietbore("clean", source, "-o", output, "--setup", path) == 0
    return output


@pytest.fixture
def cleaned(tmp_path):
    return clean(write_raw(tmp_path / "scan.vhdr"), tmp_path / "out.vhdr")


@pytest.mark.parametrize("name", ["out.vhdr", "out_raw.fif", "out.edf", "out.set"])
def test_each_format_is_served_with_its_raw_file_on_time_and_not_aliased(tmp_path, name):
    setup = '[channels]\nnames = ["C3", "Wire", "Heart"]\necg = "Heart"\nloops = ["Wire"]'
    feed = FileFeed(open_pair(clean(write_raw(tmp_path / "scan.vhdr"), tmp_path / name, setup)))
    assert [each[:2] for each in feed.describe().channels] == [
        ("C3", "eeg"), ("Wire", "loop"), ("Heart", "ecg"),
    ]  # fmt: skip
    assert feed.held() == (0, 2000)
    assert ("marker", "Stimulus/S  5", 1.0) in [mark[:3] for mark in feed.marks(0)[0]]
    truth = slow(np.arange(2000) / 500)
    pieces = [feed.read("raw", first, first + 333) for first in range(0, 2331, 333)]
    np.testing.assert_allclose(np.vstack(pieces)[10:1990], truth[10:1990], atol=1.5)
    assert np.isnan(np.vstack(pieces)[2000:]).all()
    stored = command.read(tmp_path / name).get_data().T * 1e6
    np.testing.assert_allclose(feed.read("cleaned", 700, 900), stored[700:900], atol=1e-3)


def test_a_raw_file_is_shown_alone_though_a_sidecar_has_its_name(tmp_path):
    cleaned = clean(raw := write_raw(tmp_path / "scan.vhdr"), tmp_path / "scan.edf")
    assert FileFeed(open_pair(cleaned)).describe().signals == ["cleaned", "raw"]
    pair = open_pair(raw)
    assert FileFeed(pair).describe().signals == ["raw"]
    assert "shown alone, as raw" in pair.notes[0]


@pytest.mark.parametrize("name", ["gone.vhdr", "out.vhdr", "../scan.vhdr", "sub/scan.vhdr", None])
def test_a_sidecar_can_only_name_a_file_beside_it(tmp_path, name):
    folder = tmp_path / "out"
    folder.mkdir()
    cleaned = clean(raw := write_raw(tmp_path / "scan.vhdr"), folder / "out.vhdr")
    write_raw(folder / "sub/scan.vhdr")
    sidecar = cleaned.with_suffix(".json")
    sidecar.write_text(json.dumps(json.loads(sidecar.read_bytes()) | {"input": name}))
    pair = open_pair(cleaned)
    assert pair.raw is None and "--raw" in pair.notes[0]
    assert open_pair(cleaned, raw).raw


def test_another_recording_is_not_taken_for_the_raw_one(cleaned, tmp_path):
    later = command.read(tmp_path / "scan.vhdr").set_meas_date(command.DATE.replace(hour=9))
    later.save(tmp_path / "later_raw.fif", verbose="error")
    others = {
        "it lasts 3.0 s, not 4.0 s": write_raw(tmp_path / "short.vhdr", TIMES[: 3 * RATE]),
        "no channel 'Pz'": write_raw(tmp_path / "other.vhdr", names=("Cz", "Oz", "ECG")),
        "it began at 2021-03-04 09": tmp_path / "later_raw.fif",
        "the same file": cleaned,
        "cleaned itself": clean(tmp_path / "scan.vhdr", tmp_path / "again.vhdr"),
    }
    for cause, other in others.items():
        with pytest.raises(QuietboreError, match=cause):
            open_pair(cleaned, other)
    for path in tmp_path.glob("short.*"):
        path.replace(path.with_stem("scan"))
    pair = open_pair(cleaned)
    assert pair.raw is None and "it lasts 3.0 s" in pair.notes[0]


def test_a_bad_channel_is_kept_out_of_the_average(tmp_path):
    raw = mne.io.RawArray(slow(TIMES).T / 1e6, mne.create_info(NAMES, RATE, "eeg"), verbose="error")
    raw.info["bads"] = ["Pz"]
    raw.save(tmp_path / "a_raw.fif", verbose="error")
    feed = FileFeed(open_pair(clean(tmp_path / "a_raw.fif", tmp_path / "out.vhdr")))
    assert [channel.good for channel in feed.describe().channels] == [True, False, False]


@pytest.mark.parametrize(
    ("options", "said"),
    [
        (["--at", "1:00"], "lasts only 4 s"),
        (["--at", "soon"], "1:23.5"),
        (["--raw", "no"], "no file"),
    ],
)
def test_bad_options_are_explained(cleaned, capsys, options, said):
    assert command.quietbore("view", cleaned, "--no-browser", *options) != 0
    assert said in capsys.readouterr().err


def test_the_command_opens_the_browser_on_loopback_and_changes_no_file(cleaned):
    def files():
        return {
            path: (path.read_bytes(), path.stat().st_mtime_ns) for path in cleaned.parent.iterdir()
        }

    before = files()
    script = "import webbrowser; webbrowser.open = lambda url: print('opened', url, flush=True)\n"
    script += "from quietbore.cli import main; main()"
    words = [sys.executable, "-c", script, "view", cleaned, "--at", "0:02.5"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as process:
        try:
            url = next(line for line in process.stdout if line.startswith("opened")).split()[1]
            assert re.fullmatch(r"http://127\.0\.0\.1:\d+/", url)
            assert ask(url, "GET", "/recording")[1]["at"] == 2.5
            assert len(ask(url, "GET", "/samples?signal=raw&stop=10")[1]) == 10 * 3 * 4
            assert ask(url, "POST", "/note", {"text": "a"}, Origin=url[:-1])[0] == 404
        finally:
            process.terminate()
        assert process.wait(30) == 0 or sys.platform == "win32"
    assert files() == before
