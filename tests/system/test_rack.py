"""The virtual rack, through pyserial and the commands."""

import signal
import subprocess
import sys
import time

import mne
import numpy as np
import pytest

from quietbore.config.channels import ChannelSettings
from quietbore.config.gradient import GradientSettings
from quietbore.config.setup import Setup
from quietbore.core.block import Block
from quietbore.core.events import Event, Kind
from quietbore.core.layout import Layout
from quietbore.live.recorder import Recorder
from quietbore.protocol import Register
from quietbore.protocol.decoder import FrameDecoder
from quietbore.protocol.frames import MICROVOLTS_PER_COUNT, FrameKind, encode_control
from quietbore.rack.acquisition import RackInfo
from quietbore.rack.connection import Connection, LinkLost, open_port
from quietbore.rack.model.rack import model_rack
from quietbore.sources.rack.source import RackSource
from quietbore.util.errors import QuietboreError
from quietbore_sim.rack.compiled import CompiledCore
from quietbore_sim.rack.core import Readings
from quietbore_sim.rack.engine import GatewareEngine
from quietbore_sim.rack.modelled import ModelledCore
from quietbore_sim.rack.rack import DirectPort, VirtualRack
from quietbore_sim.rack.server import RackServer
from quietbore_sim.rack.sources import ScanSource
from quietbore_sim.scan import Run, simulate_scan
from support.blocks import run_stage
from support.scripts import scripts

ROUNDING = 0.6 * MICROVOLTS_PER_COUNT
COMMAND = [sys.executable, "-c", "from quietbore.cli import main; main()"]


@pytest.fixture(scope="module")
def scan():
    runs = (Run(start=1, volumes=6),)
    return simulate_scan(
        seconds=9, rate=1000, channels=4, runs=runs, offset_microvolts=200_000, rack=True
    )


def read(path):
    return mne.io.read_raw(path, verbose="error")


def quietbore(*arguments, **options):
    command = [*COMMAND, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=400, **options)


@pytest.mark.parametrize("settings", [{}, {"start_offset_ms": -30, "skip": ("T8",)}])
def test_gateware_and_micropython_give_what_the_model_gives(scan, settings):
    layout, settings = Layout(1000, tuple(scan.names), (0, 1, 2), 3), GradientSettings(**settings)
    block = Block.of(0, scan.samples, [Event(Kind.TRIGGER, t, t) for t in scan.triggers.tolist()])
    engine = GatewareEngine(layout, settings)
    compiled = run_stage(engine, block, seed=0)
    engine.close()
    modelled = run_stage(model_rack(layout, settings), block)
    np.testing.assert_array_equal(compiled.samples, modelled.samples)
    np.testing.assert_array_equal(compiled.flags, modelled.flags)
    assert set(compiled.events) == set(modelled.events)
    assert sum(event.kind is Kind.BEAT for event in compiled.events) >= 6


@pytest.mark.parametrize("name", scripts(3))
def test_the_fallback_core_sends_the_same_frames(name):
    def play(core):
        sent, script = [], scripts(3)[name]
        refused = {Register.CHANNELS: 2, Register.AVERAGES: 0, Register.PERIOD: 1}
        for step in [script[0], {Register.RUN: 1}, refused, *script[1:], {Register.RUN: 0}]:
            if isinstance(step, dict):
                writes = (encode_control(FrameKind.WRITE, 0, r.address, v) for r, v in step.items())
                sent.append(core.run(from_host=b"".join(writes)))
            else:
                sent.append(core.run(Readings.of(*step)))
        core.close()
        to_host, to_mcu = map(b"".join, zip(*sent, strict=True))
        *arrays, controls = FrameDecoder(3).feed(to_host)
        controls = [control for control in controls if control.kind != FrameKind.STATUS]
        return [array.tolist() for array in arrays], controls, to_mcu

    assert play(ModelledCore()) == play(CompiledCore())


def test_a_recording_is_exact_and_cleaning_it_again_gives_the_same(scan, tmp_path):
    source, setup = ScanSource(scan), Setup(ChannelSettings(tuple(scan.names)))
    source.readings.marks["stimulus"][2500] = 7
    with (
        VirtualRack(rate=source.rate, inputs=4) as rack,
        RackServer(rack, source, speed=None) as server,
        Connection(open_port(server.url)) as connection,
    ):
        diagnostics = Recorder(
            RackSource(connection, setup), setup, tmp_path / "a.vhdr", False
        ).run(9, lambda _: True)
    (warning,) = diagnostics.warnings
    assert "9.0 s is too short to learn it from" in warning

    raw, cleaned = read(tmp_path / "a_raw.vhdr"), read(tmp_path / "a.vhdr")
    counts = np.rint(raw.get_data().T * 1e6 / MICROVOLTS_PER_COUNT)
    np.testing.assert_array_equal(counts, source.readings.counts)
    for recording in raw, cleaned:
        marks = [(mark["description"], mark["onset"]) for mark in recording.annotations]
        assert [at for text, at in marks if text == "Scanner/Trigger"] == [1, 2, 3, 4, 5, 6]
        assert ("Stimulus/S  7", 2.5) in marks
    done = quietbore("clean", tmp_path / "a_raw.vhdr", "-o", tmp_path / "b.vhdr", "--live")
    assert done.returncode == 0, done.stderr
    np.testing.assert_array_equal(read(tmp_path / "b.vhdr").get_data(), cleaned.get_data())


def test_simulate_replays_a_file_and_ctrl_c_ends_a_recording(scan, tmp_path):
    scan.to_raw().save(tmp_path / "scan_raw.fif", fmt="double", verbose="error")
    serve = [*COMMAND, "simulate", "--replay", tmp_path / "scan_raw.fif"]
    with subprocess.Popen(serve, stdout=subprocess.PIPE, text=True) as rack:
        try:
            url = next(word for line in rack.stdout for word in line.split() if "socket:" in word)
            record = [*COMMAND, "record", "--port", url, "-o", tmp_path / "a.vhdr"]
            with subprocess.Popen(record, stdout=subprocess.PIPE, text=True) as host:
                data = tmp_path / "a_raw.eeg"
                while host.poll() is None and not (data.exists() and data.stat().st_size > 40_000):
                    time.sleep(0.05)
                host.send_signal(signal.SIGINT)
                summary = host.communicate(timeout=60)[0]
        finally:
            rack.send_signal(signal.SIGINT)
    assert (host.returncode, rack.returncode) == (0, 0)
    assert "Wrote" in summary
    raw = read(tmp_path / "a_raw.vhdr")
    assert raw.ch_names == ["E1", "E2", "E3", "ECG"]
    np.testing.assert_allclose(raw.get_data().T * 1e6, scan.samples[: raw.n_times], atol=ROUNDING)


def test_a_refused_write_names_the_register_and_the_reason():
    with Connection(
        DirectPort(VirtualRack(rate=4000, inputs=8, core=ModelledCore()))
    ) as connection:
        assert RackInfo.prepare(connection, Setup().rack)[:2] == (4000, 8)
        assert connection.read(Register.MCU_VERSION) == 1
        for register in Register.AVERAGES, Register.MCU_ECG_STEP:
            with pytest.raises(QuietboreError, match=f"{register.name} = 0: .* out of range"):
                connection.write(register, 0)


def test_a_port_with_no_rack_is_a_plain_error(tmp_path, monkeypatch):
    done = quietbore("record", "--port", tmp_path / "tty", "-o", tmp_path / "a.vhdr")
    assert done.returncode == 1
    assert done.stderr.startswith("quietbore: cannot open the port")
    assert not list(tmp_path.iterdir())
    monkeypatch.setattr("quietbore.rack.connection.ANSWER_SECONDS", 0.02)
    with Connection(open_port("loop://")) as echo, pytest.raises(LinkLost, match="not answer"):
        echo.read(Register.RUN)
