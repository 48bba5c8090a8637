"""What needs only the FPGA's board, and the Pico's stored settings, on the virtual rack."""

import contextlib
import json

import mne
import numpy as np
import pytest
from click.testing import CliRunner

from quietbore.cli import app
from quietbore.config.rack import RackSettings
from quietbore.protocol import Register
from quietbore.protocol.frames import MICROVOLTS_PER_COUNT
from quietbore.protocol.registers import BY_ADDRESS
from quietbore.protocol.synthetic import synthetic_scan
from quietbore.rack.acquisition import RackInfo
from quietbore.rack.connection import Connection, open_port
from quietbore_sim.rack.front_end import Faults
from quietbore_sim.rack.mcu import start_mcu
from quietbore_sim.rack.modelled import ModelledCore
from quietbore_sim.rack.rack import VirtualRack
from quietbore_sim.rack.server import RackServer
from quietbore_sim.rack.sources import ScanSource
from quietbore_sim.scan import Run, simulate_scan
from support.doctor import doctor, failures, shorten

SERIAL_RATE = 300_000
RELEASED = {*range(8), *range(0x10, 0x16), *range(0x18, 0x1F), *range(0x20, 0x2B)}
RELEASED |= {*range(0x30, 0x38), *range(0x60, 0x78)}


@pytest.fixture(autouse=True)
def short(monkeypatch, tmp_path):
    shorten(monkeypatch, tmp_path, blocks=(0, 31))


@pytest.fixture(scope="module")
def source():
    return ScanSource(simulate_scan(seconds=20, rate=500, channels=8, runs=(Run(start=2.5),)))


@contextlib.contextmanager
def served(source, *, inputs=0, nominal=0, compiled=False):
    core = None if compiled else ModelledCore()
    with VirtualRack(rate=source.rate, inputs=inputs, core=core, mcu=start_mcu(False)) as rack:
        rack.front_end.faults = Faults(no_mcu=not inputs)
        rack.core.report(Register.LINK_RATE, nominal)
        with RackServer(rack, source, speed=None) as server:
            yield rack, server.url


def record(url, path, *options):
    arguments = ["record", "--port", url, "-o", str(path), *options]
    result = CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return " ".join(result.output.split())


def test_a_bare_board_passes_and_records_the_channels_that_fit(source, tmp_path):
    with served(source, nominal=SERIAL_RATE) as (rack, url):
        rack.link_rate = SERIAL_RATE
        said = doctor(url, "--board", "--soak", "1")
        output = record(url, tmp_path / "a.vhdr", "--synthetic", "--seconds", "9")
        assert not rack.is_synthetic
    assert [name[:2] for name in said] == ["ok"] * 5
    assert said["ok Link"].endswith("9 at 4 kHz, 3 at 8 kHz, 0 at 16 kHz")
    assert "not EEG" in output and "microcontroller" not in output
    raw = mne.io.read_raw(tmp_path / "a_raw.vhdr", verbose="error")
    counts = np.rint(raw.get_data().T * 1e6 / MICROVOLTS_PER_COUNT)
    np.testing.assert_array_equal(counts, synthetic_scan(0, 36_000, 9, 4000)[0])
    cleaned = mne.io.read_raw(tmp_path / "a.vhdr", verbose="error").get_data(tmin=7.5, tmax=8.5)
    triangle = 4 * 255 * MICROVOLTS_PER_COUNT
    np.testing.assert_allclose(np.ptp(cleaned, axis=1) * 1e6, triangle, rtol=0.3)


def test_without_adcs_the_link_and_the_reference_are_still_tried(source, monkeypatch):
    monkeypatch.setattr("quietbore.rack.connection.ATTEMPTS", 1)
    with served(source, nominal=SERIAL_RATE) as (_, url):
        said = doctor(url, "--soak", "0.1", "--wait", "0.25")
    assert {"ok Link", "FAIL ADCs", "FAIL Firmware", "ok Reference"} <= set(said)


def test_the_channel_limit_follows_the_measured_rate(source):
    def limit():
        with Connection(open_port(url)) as connection:
            settings = RackSettings(input="synthetic", rate=8000)
            return RackInfo.prepare(connection, settings).link_limit()

    with served(source, inputs=128, nominal=8_000_000) as (rack, url):
        rack.link_rate, before = 2_500_000, limit()
        said = doctor(url, "--board", "--soak", "0.5")
        assert before == 160
        assert 0.8 * 2_500_000 < 8000 * (15 + 6 * limit()) <= 2_500_000
    assert said["FAIL Link"].endswith("too few for the 128 that are connected")


@pytest.mark.parametrize("stored", ["", "[]", '{"version": 1, "rates": 3}'])
def test_record_says_when_the_link_has_not_been_measured(source, tmp_path, stored):
    (tmp_path / "rates.json").write_text(stored)
    with served(source, inputs=8, nominal=8_000_000) as (_, url):
        assert "speed has not been measured" in record(url, tmp_path / "a.vhdr", "--seconds", "0.1")


@pytest.mark.parametrize(("address", "block"), [(0, 0), (2**23 - 1, 31)])
def test_one_cell_that_leaks_is_found(source, monkeypatch, address, block):
    with served(source, compiled=True) as (rack, url):
        leak = type("time", (), {"sleep": lambda _: rack.core.flip_memory(address, 1 << 19)})
        monkeypatch.setattr("quietbore.rack.doctor.memory.time", leak)
        said = doctor(url, "--board")
    assert failures(said) == [f"Memory cells: megabyte {block} lost bits on data lines 3"]


@pytest.mark.parametrize("command", ["doctor", "record"])
def test_only_a_setup_file_replaces_the_picos_settings(source, tmp_path, command):
    stored = RackSettings(trigger_input="optical", trigger_invert=True, trigger_stretch_us=77)
    (tmp_path / "setup.toml").write_text("[rack]\ntrigger_toggle = true")

    def after(*options):
        if command == "doctor":
            doctor(url, "--wait", "0.25", *options)
        else:
            record(url, tmp_path / f"{len(options)}.vhdr", "--seconds", "0.1", *options)
        with Connection(open_port(url)) as connection:
            return {register: connection.read(register) for register in stored.mcu_registers()}

    with served(source, inputs=8) as (_, url):
        with Connection(open_port(url)) as connection:
            for register, value in stored.mcu_registers().items():
                connection.write(register, value)
        assert after() == stored.mcu_registers()
        replaced = after("--setup", str(tmp_path / "setup.toml"))
    assert replaced == RackSettings(trigger_toggle=True).mcu_registers()


def test_a_rack_with_only_the_first_registers_records_and_is_examined(
    source, tmp_path, monkeypatch
):
    known = {address: each for address, each in BY_ADDRESS.items() if address in RELEASED}
    monkeypatch.setattr("quietbore_sim.rack.modelled.BY_ADDRESS", known)
    with served(source, inputs=8, nominal=8_000_000) as (_, url):
        said = doctor(url, "--wait", "4")
        record(url, tmp_path / "a.vhdr", "--seconds", "1")
    assert not failures(said)
    assert {"skip Canceller", "skip Link", "skip Memory cells", "ok Test signal"} <= set(said)
    assert "has not been measured" not in json.dumps(json.loads((tmp_path / "a.json").read_text()))
    assert mne.io.read_raw(tmp_path / "a_raw.vhdr", verbose="error").n_times == 500
