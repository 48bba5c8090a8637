"""What differs on Windows and macOS, as far as any system can show it."""

import contextlib
import io
import json
import os
import select
import signal
import subprocess
import sys

import numpy as np
import pytest

from quietbore.cli.display import say
from quietbore.cli.signals import asked_to_stop, interrupted_by_kill
from quietbore.cli.streams import safe_output
from quietbore.config.setup import Setup, load_setup
from quietbore.protocol.frames import MICROVOLTS_PER_COUNT
from quietbore.rack.connection import Connection
from quietbore.util import stopping
from quietbore.util.errors import QuietboreError
from quietbore_sim.rack.server import RackServer
from quietbore_sim.rack.sources import ScanSource
from support.command import quietbore, write_brainvision
from support.live import Cable, marked, read, record, scan
from support.viewer import hold_open

posix_only = pytest.mark.skipif(os.name != "posix", reason="it needs SIGHUP")


def redirect(monkeypatch, encoding):
    output = io.BytesIO()
    stream = io.TextIOWrapper(output, encoding, newline="\n", write_through=True)
    monkeypatch.setattr(sys, "stdout", stream)
    monkeypatch.setattr(sys, "stderr", stream)
    return output


@pytest.mark.parametrize(
    ("encoding", "expected"),
    [
        ("utf-8", "5 µV 脳"),
        ("cp932", "5 uV 脳"),
        ("cp1252", r"5 µV \u8133"),
        ("ascii", r"5 uV \u8133"),
    ],
)
def test_any_code_page_prints_what_it_can(monkeypatch, encoding, expected):
    output = redirect(monkeypatch, encoding)
    with safe_output():
        say("Note", "5 µV 脳")
    assert output.getvalue().decode(encoding) == f"Note: {expected}\n"


@pytest.mark.parametrize("encoding", ["cp932", "cp1252", "cp866"])
def test_the_commands_in_a_legacy_code_page(tmp_path, monkeypatch, encoding):
    output = redirect(monkeypatch, encoding)
    assert quietbore("defaults") == 0
    (tmp_path / "setup.toml").write_bytes(output.getvalue())
    assert load_setup(tmp_path / "setup.toml") == Setup()
    source = write_brainvision(tmp_path / "µ脳.vhdr")
    assert quietbore("clean", source, "-o", tmp_path / "µ脳2.vhdr") == 0
    assert quietbore("clean", source, "-o", tmp_path / "µ脳2.vhdr") == 1
    assert b"2.vhdr exists" in output.getvalue()


@posix_only
def test_closing_the_terminal_finishes_the_recording(tmp_path):
    source, (terminal, line) = ScanSource(scan(120)), os.openpty()
    program = (
        "import os, signal; os.login_tty(0);"
        "signal.signal(signal.SIGHUP, signal.SIG_DFL);"  # the tests may be run under `nohup`
        "from quietbore.cli import main; main()"
    )
    with RackServer(Cable(scan(120)).rack, source, speed=2) as server:
        command = [sys.executable, "-c", program, "record", "--port", server.url, "-o", "a.vhdr"]
        with subprocess.Popen(command, stdin=line, stdout=line, stderr=line, cwd=tmp_path) as host:
            os.close(line)
            data, shown = tmp_path / "a.eeg", b""
            while host.poll() is None and not (data.exists() and data.stat().st_size > 1200 * 16):
                if select.select([terminal], [], [], 0.01)[0]:
                    with contextlib.suppress(OSError):
                        shown += os.read(terminal, 4096)
            assert host.poll() is None, shown.decode()
            os.close(terminal)
            os.killpg(host.pid, signal.SIGHUP)  # as a shell passes it on to each job
            try:
                assert host.wait(60) == 0
            finally:
                host.kill()
    raw, cleaned = read(tmp_path / "a_raw.vhdr"), read(tmp_path / "a.vhdr")
    counts = np.rint(raw.get_data().T * 1e6 / MICROVOLTS_PER_COUNT)
    np.testing.assert_array_equal(counts, source.readings.counts[: raw.n_times])
    assert cleaned.n_times == -(-raw.n_times // 2)
    assert not marked(cleaned, "BAD_missing/").any()
    sidecar = json.loads((tmp_path / "a.json").read_bytes())
    assert "clock" in sidecar["decisions"]
    assert not [text for text in sidecar["warnings"] if "ended" in text or "died" in text]


@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP" if os.name == "posix" else "SIGBREAK"])
def test_a_signal_asks_to_stop_or_interrupts_once(name):
    number = getattr(signal, name)
    before = signal.signal(number, signal.SIG_DFL)
    with asked_to_stop() as asked, asked._cond:  # as when one signal interrupts another's handler
        signal.raise_signal(number)
    assert asked.wait(60)
    with interrupted_by_kill():
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(number)
        signal.raise_signal(number)
    assert signal.signal(number, before) == signal.SIG_DFL


@posix_only
def test_a_recording_under_nohup_outlives_its_terminal():
    before = signal.signal(signal.SIGHUP, signal.SIG_IGN)
    with asked_to_stop():
        during = signal.getsignal(signal.SIGHUP)
    signal.signal(signal.SIGHUP, before)
    assert during == signal.SIG_IGN


def test_a_closed_console_is_held_open_and_a_key_is_passed_on(monkeypatch):
    calls = []
    monkeypatch.setattr(stopping, "time", type("Time", (), {"sleep": calls.append}))
    handler = stopping.ConsoleHandler(lambda: calls.append("close"), lambda: calls.append("key"))
    assert [handler(event) for event in (0, 1, 2)] == [False, False, True]
    assert calls == ["key", "key", "close", stopping.HOLD_SECONDS]


def test_a_windows_port_gets_the_largest_buffer_that_its_driver_takes():
    class WindowsPort:
        def open(self):
            self.buffer = 4096

        def close(self):
            pass

        def set_buffer_size(self, rx_size=4096, tx_size=None):
            self.buffer = rx_size if rx_size <= 2 << 20 else self.buffer

    port = WindowsPort()
    port.open()
    connection = Connection(port)
    assert port.buffer == 1 << 20
    connection.reopen()
    assert port.buffer == 1 << 20


@pytest.mark.parametrize("held", ["out.eeg", "out.html"])
def test_cleaning_over_a_file_that_is_open(tmp_path, monkeypatch, capsys, held):
    command = ["clean", write_brainvision(tmp_path / "in.vhdr"), "-o", tmp_path / "out.vhdr"]
    assert quietbore(*command) == 0
    (tmp_path / "out.html").write_text("old")
    hold_open(monkeypatch, tmp_path / held)
    report = ["--report", tmp_path / held] * (held == "out.html")
    assert quietbore(*command, "--overwrite", "--rate", 250, *report) == 1
    assert f"cannot replace {held}" in capsys.readouterr().err
    if report:
        assert read(tmp_path / "out.vhdr").info["sfreq"] == 250
        assert (tmp_path / "out.html").read_text() == "old"
        assert (tmp_path / "out.html.new" / "out.html").stat().st_size > 1000
    else:
        assert read(tmp_path / "out.vhdr").get_data().shape == (3, 1503)
        assert read(tmp_path / "out.vhdr.new" / "out.vhdr").get_data().shape == (3, 752)


def test_recording_with_a_file_that_is_open(tmp_path, monkeypatch):
    def view(cable):
        for name in "a.vmrk", "a_physio.json":
            hold_open(monkeypatch, tmp_path / name)

    result = record(tmp_path, Cable(scan(), {100: view}), 3)
    assert (result.raw.n_times, result.cleaned.n_times) == (3000, 1500)
    assert "cannot replace a.vmrk" in result.recorder.failure
    assert "Scanner,Trigger" in (tmp_path / "a.vmrk.new" / "a.vmrk").read_text(encoding="utf-8")
    assert "clock" in json.loads((tmp_path / "a.json").read_bytes())["decisions"]
    assert (
        json.loads((tmp_path / "a_physio.json.new/a_physio.json").read_bytes())["StartTime"] == -1
    )

    before = {path: path.read_bytes() for path in tmp_path.glob("a*.*") if path.is_file()}
    with pytest.raises(QuietboreError, match="Nothing was replaced"):
        record(tmp_path, Cable(scan()), 1, overwrite=True)
    assert {path: path.read_bytes() for path in before} == before
