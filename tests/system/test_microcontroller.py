"""The microcontroller's settings and status, from the setup file to the summary."""

import contextlib

import mne
import numpy as np
import pytest
from click.testing import CliRunner

from quietbore.cli import app
from quietbore.config.gradient import GradientSettings
from quietbore.config.rack import RackSettings
from quietbore.core.layout import Layout
from quietbore.protocol import Register
from quietbore.rack.acquisition import Acquisition, RackInfo
from quietbore.rack.connection import Connection
from quietbore.rack.health import mcu_warnings
from quietbore.util.errors import QuietboreError
from quietbore_sim.rack.core import Readings
from quietbore_sim.rack.modelled import ModelledCore
from quietbore_sim.rack.rack import DirectPort, VirtualRack
from quietbore_sim.rack.server import RackServer
from quietbore_sim.rack.sources import ScanSource
from quietbore_sim.scan import simulate_scan
from support.mcu import content


@pytest.fixture(scope="module")
def scan():
    return simulate_scan(seconds=14, rate=500, channels=4, runs=())


@contextlib.contextmanager
def command_line(source, folder, setup):
    (folder / "setup.toml").write_text(setup)
    with (
        VirtualRack(rate=500, inputs=4, core=ModelledCore()) as rack,
        RackServer(rack, source, speed=None) as server,
    ):
        options = ["--port", server.url, "--setup", str(folder / "setup.toml")]
        yield rack, lambda *words: CliRunner().invoke(app, [*words, *options])


def test_record_sets_it_up_and_gets_the_pulse_wave_even_with_no_ecg(scan, tmp_path):
    setup = """
        channels.names = ["Fz", "Cz", "Pz"]
        beats = { method = "threshold", threshold_microvolts = 375, refractory_ms = 450 }
        [rack]
        oximeter = "analog"
        trigger_input = "optical"
        trigger_toggle = true
        trigger_stretch_us = 2500
    """
    with command_line(ScanSource(scan), tmp_path, setup) as (rack, quietbore):
        result = quietbore("record", "-o", str(tmp_path / "a.vhdr"), "--seconds", "6")
        assert result.exit_code == 0, result.output
        expected = {"optical": 1, "invert": 0, "toggle": 1, "stretch": 2500, "beat_threshold": 5592}
        assert {name: content(rack.mcu, name) for name in expected} == expected
    [pleth] = mne.io.read_raw(tmp_path / "a_raw.vhdr", verbose="error").get_data("Pleth")
    assert np.corrcoef(pleth[50:2900], scan.finger[50:2900])[0, 1] > 0.99
    assert "shows no heartbeat" not in (tmp_path / "a.json").read_text()


@pytest.mark.parametrize(
    ("connected", "expected"),
    [(True, "ok   Oximeter: a good signal"), (False, "FAIL Oximeter: the oximeter sends nothing")],
)
def test_doctor_checks_the_oximeter(scan, tmp_path, connected, expected):
    source = ScanSource(scan)
    source.finger = scan.finger if connected else None
    with command_line(source, tmp_path, 'rack.oximeter = "nonin_2"') as (_, quietbore):
        text = quietbore("doctor", "--wait", "0.1").stdout
    assert expected in text
    assert "ok   Microcontroller: no message lost, 0% load" in text


@pytest.mark.parametrize("ecg", [0, None])
def test_beats_count_only_from_an_ecg_and_lost_messages_are_told(scan, ecg):
    readings = ScanSource(scan).read(0, 3000)
    rack = VirtualRack(rate=500, inputs=4, core=ModelledCore())
    with Connection(DirectPort(rack)) as connection:
        info, layout = RackInfo.prepare(connection, RackSettings()), Layout(500, ("A",), (), ecg)
        acquisition = Acquisition(connection, info, layout, GradientSettings())
        for start, stop, cut in (0, 100, False), (100, 120, True), (120, 3000, False):
            rack.front_end.faults.no_mcu = cut
            rack.acquire(Readings(readings.counts[start:stop, ::-1], readings.marks[start:stop]))
        assert bool(acquisition.stop().events) == (ecg is not None)
    [warning] = mcu_warnings(acquisition.assembler.status, ecg=True, oximeter=False)
    assert "10 ECG messages never reached" in warning


@pytest.mark.parametrize(
    ("register", "value", "words"),
    [
        (Register.MCU_WATCHDOG_RESET, 1, "watchdog"),
        (Register.MCU_LINK_ERRORS, 3, "3 messages"),
        (Register.MCU_LOAD, 950, "95% load"),
        (Register.MCU_LEAD_OFF, 1, "no heartbeat"),
        (Register.MCU_OXIMETER_STATE, 2, "off the finger"),
        (Register.MCU_OXIMETER_ERRORS, 7, "7 frames"),
    ],
)
def test_each_fault_has_its_words(register, value, words):
    [warning] = mcu_warnings({register: value}, ecg=True, oximeter=True)
    assert words in warning


def test_a_stretch_out_of_range_is_refused():
    with pytest.raises(QuietboreError, match="trigger_stretch_us is 9; it must be 10 to 100000"):
        RackSettings(trigger_stretch_us=9)
