"""`quietbore record` as a process: a kill, a cut connection and the report."""

import json
import os
import re
import socket
import subprocess
import sys
import time
from html.parser import HTMLParser

import numpy as np
import pytest

from quietbore.config.rack import RackSettings
from quietbore.config.setup import Setup
from quietbore.io import brainvision
from quietbore.io.brainvision import BrainVisionWriter
from quietbore.protocol.frames import MICROVOLTS_PER_COUNT
from quietbore_sim.rack.mcu import start_mcu
from quietbore_sim.rack.modelled import ModelledCore
from quietbore_sim.rack.rack import VirtualRack
from quietbore_sim.rack.server import RackServer
from quietbore_sim.rack.sources import ScanSource
from support.live import RATE, STEP, Cable, marked, marks, read, record, scan

COMMAND = [sys.executable, "-c", "from quietbore.cli import main; main()"]
HOSTILE = "<script>$x^$"


class Server(RackServer):
    host = None

    def _talk_to(self, host, closing):
        self.host = host
        super()._talk_to(host, closing)


def serve(source, speed):
    inputs = len(source.names)
    rack = VirtualRack(rate=RATE, inputs=inputs, core=ModelledCore(), mcu=start_mcu(False))
    return Server(rack, source, speed=speed)


def wait_until(condition, process):
    while process.poll() is None and not condition():
        time.sleep(0.01)


def test_kill_9_costs_less_than_a_second_and_leaves_no_artifact_unmarked(tmp_path):
    source = ScanSource(scan())
    with serve(source, 1) as server:
        command = [*COMMAND, "record", "--port", server.url, "-o", tmp_path / "a.vhdr"]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as host:
            cleaned = tmp_path / "a.eeg"
            wait_until(lambda: cleaned.exists() and cleaned.stat().st_size > 1300 * 16, host)
            taken = server._played
            host.kill()
            host.stdout.read()  # it ends once the cleaning process has gone too
    raw, cleaned = read(tmp_path / "a_raw.vhdr"), read(tmp_path / "a.vhdr")
    assert raw.n_times > taken - RATE
    counts = np.rint(raw.get_data().T * 1e6 / MICROVOLTS_PER_COUNT)
    np.testing.assert_array_equal(counts, source.readings.counts[: raw.n_times])
    assert [at for at, _ in marks(raw, "Scanner/Trigger")][:2] == [1000, 2000]
    assert marked(cleaned, "BAD_gradient/")[510:1000].all()
    assert "not ended properly" in json.loads((tmp_path / "a.json").read_text())["warnings"][0]


def test_what_a_power_cut_would_leave_opens(tmp_path, monkeypatch):
    """All that is sure to survive is what the files held at their last fsync."""
    synced, fsync, left = {}, os.fsync, tmp_path / "left"

    def noted(descriptor):
        status = os.fstat(descriptor)
        fsync(descriptor)
        synced[status.st_ino] = status.st_size

    def cut(cable):
        deadline, data = time.monotonic() + 60, (tmp_path / "a_raw.eeg").stat().st_ino
        while synced.get(data, 0) < 3200 * 16 and time.monotonic() < deadline:
            time.sleep(0.01)
        left.mkdir()
        assert tmp_path.stat().st_ino in synced
        for path in tmp_path.glob("a_raw.*"):
            (left / path.name).write_bytes(path.read_bytes()[: synced[path.stat().st_ino]])

    monkeypatch.setattr(os, "fsync", noted)
    result = record(tmp_path, Cable(scan(), {3200: cut}), 4)
    survivor = read(left / "a_raw.vhdr")
    np.testing.assert_array_equal(survivor.get_data(), result.raw.get_data()[:, :3200])
    assert len(marks(survivor, "Scanner/Trigger")) == 3


def test_a_power_cut_costs_less_than_a_second_even_with_an_oximeter(tmp_path, monkeypatch):
    """The disk here takes no time, so this is the recorder's own share."""
    synced, at_risk, raw = {}, [], tmp_path / "a_raw.eeg"

    def noted(descriptor):
        status = os.fstat(descriptor)
        synced[status.st_ino] = status.st_size

    def measure(seconds):
        at_risk.append(seconds - synced.get(raw.stat().st_ino, 0) / (4 * 7 * RATE))
        return True

    monkeypatch.setattr(os, "fsync", noted)
    setup = Setup(rack=RackSettings(oximeter="nonin_7"))
    record(tmp_path, Cable(scan(), pause=STEP / RATE), 4, setup, measure)
    assert 0 < max(at_risk) < 1


def test_files_torn_at_a_page_still_open(tmp_path):
    with BrainVisionWriter(tmp_path / "a.vhdr", ["a", "b", "c"], 500) as writer:
        writer.sync()
        writer.write(np.ones((9000, 3)))
        for sample in range(900):
            writer.mark("Scanner", "Trigger", sample)
    for pages in range(7, 0, -1):
        os.truncate(tmp_path / "a.vmrk", pages * brainvision.PAGE_BYTES)
        os.truncate(tmp_path / "a.eeg", (10 + pages) * brainvision.PAGE_BYTES)
        found = marks(read(tmp_path / "a.vhdr"), "Scanner/Trigger")
        assert found == [(sample, 1) for sample in range(len(found))]
        assert len(found) > 100 * pages


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.sources, self.text = set(), [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_a_cut_connection_and_the_reports_of_record_and_clean(tmp_path):
    source, setup = ScanSource(scan(30, 12)), tmp_path / "setup.toml"
    setup.write_text(f"[channels]\nnames = {json.dumps([HOSTILE, *source.names[1:]])}\n")
    with serve(source, None) as server:
        command = [*COMMAND, "record", "--port", server.url, "-o", "a.vhdr", "--seconds", "30"]
        command += ["--setup", setup, "--report", "a.html"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, cwd=tmp_path) as host:
            wait_until(lambda: server._played > 2000, host)
            server.host.shutdown(socket.SHUT_RDWR)
            printed = host.communicate(timeout=200)[0]
    assert host.returncode == 0
    assert "The rack is back" in printed
    raw = read(tmp_path / "a_raw.vhdr")
    whole = ~marked(raw, "BAD_missing/")
    counts = np.rint(raw.get_data().T * 1e6 / MICROVOLTS_PER_COUNT)
    np.testing.assert_array_equal(counts[whole], source.readings.counts[whole])

    command = [*COMMAND, "clean", "a_raw.vhdr", "-o", "b.vhdr", "--report", "b.html"]
    assert subprocess.run(command, cwd=tmp_path, capture_output=True).returncode == 0
    for name in "a", "b":
        page = Page(tmp_path / f"{name}.html")
        sidecar = json.loads((tmp_path / f"{name}.json").read_text())
        assert len(page.sources) >= 10
        assert all(source.startswith("data:image/png;") for source in page.sources)
        assert not page.tags & {"script", "link"}
        for words in HOSTILE, *sidecar["warnings"], *sidecar["notes"]:
            assert words.replace("`", "") in page.text.replace("`", "")
        assert "triggers, 1000.0 ms apart" in page.text
        interval = float(re.search(r"heartbeats, (\S+) ms apart", page.text)[1])
        assert interval == pytest.approx(1000 * np.median(np.diff(scan(30, 12).beats)), abs=20)

    before = (tmp_path / "b.html").read_bytes()
    again = subprocess.run(
        [*command[:-3], "c.vhdr", *command[-2:]], cwd=tmp_path, capture_output=True
    )
    assert (again.returncode, b"b.html exists" in again.stderr) == (1, True)
    assert (tmp_path / "b.html").read_bytes() == before
