"""The self-test and the front end's settings, on the virtual rack with faults put in."""

import contextlib
from unittest import mock

import mne
import numpy as np
import pytest

from quietbore.config.gradient import GradientSettings
from quietbore.config.rack import RackSettings
from quietbore.config.setup import Setup
from quietbore.core.layout import Layout
from quietbore.live.recorder import Recorder
from quietbore.protocol import Register
from quietbore.rack.acquisition import Acquisition, RackInfo
from quietbore.rack.connection import Connection, open_port
from quietbore.sources.rack.source import RackSource
from quietbore.util.errors import QuietboreError
from quietbore_sim.rack.front_end import Faults
from quietbore_sim.rack.mcu import start_mcu
from quietbore_sim.rack.modelled import ModelledCore
from quietbore_sim.rack.rack import DirectPort, VirtualRack
from quietbore_sim.rack.server import RackServer
from quietbore_sim.rack.sources import ScanSource
from quietbore_sim.scan import Run, simulate_scan
from support.doctor import doctor, failures, shorten


@pytest.fixture(scope="module")
def source():
    return ScanSource(simulate_scan(seconds=20, rate=500, channels=16, runs=(Run(start=2.5),)))


@contextlib.contextmanager
def served(source, **faults):
    with VirtualRack(rate=source.rate, inputs=16, mcu=start_mcu(False)) as rack:
        rack.front_end.faults = Faults(**faults)
        with RackServer(rack, source, speed=None) as server:
            yield rack, server.url


@pytest.fixture(autouse=True)
def short(monkeypatch, tmp_path):
    shorten(monkeypatch, tmp_path)


def failed_checks(url):
    said = doctor(url, "--wait", "4")
    assert list(said)[-1].endswith("Trigger")
    return failures(said)


def test_a_sound_rack_passes_and_is_left_on_its_electrodes(source):
    with served(source) as (rack, url):
        assert failed_checks(url) == []
        assert (rack.running, rack.core.setting(Register.ADC_INPUT)) == (False, 0)


@pytest.mark.parametrize(
    ("faults", "expected"),
    [
        (
            {"dead_channels": (4,)},
            ["Test signal: 0 µV on channel 5; it should be 3750", "Noise", "Impedances"],
        ),
        (
            {"silent_chips": (1,)},
            ["Test signal", "ADC framing: ADC chip 2 (channels 9-16)", "Noise", "Impedances"],
        ),
        ({"no_reference": True}, ["Reference: no 10 MHz"]),
        ({"no_lock": True}, ["Reference: a signal comes, but no lock"]),
        ({"no_trigger": True}, ["Trigger: none came"]),
        ({"no_mcu": True}, ["Firmware: the rack's microcontroller does not answer"]),
    ],
)
def test_each_fault_fails_its_own_check(source, faults, expected, monkeypatch):
    if "no_mcu" in faults:
        monkeypatch.setattr("quietbore.rack.connection.ATTEMPTS", 2)
    with served(source, **faults) as (_, url):
        failed = failed_checks(url)
    assert [line[: len(start)] for line, start in zip(failed, expected, strict=True)] == expected


def test_a_stuck_data_line_is_named(source):
    with served(source) as (rack, url):
        rack.core.break_memory(data_lines=0x00200020)
        assert failures(doctor(url, "--board")) == [
            "Memory: wrong bits on data lines 5",
            "Memory cells: megabyte 0 lost bits on data lines 5",
            mock.ANY,
        ]


def test_every_stuck_address_line_is_found():
    rack = VirtualRack(rate=500, inputs=8, mcu=start_mcu(False))
    with Connection(DirectPort(rack)) as connection:
        for lines in [*(1 << line for line in range(23)), 0]:
            rack.core.break_memory(address_lines=lines)
            connection.write(Register.MEMORY_TEST, 1)
            assert bool(connection.read(Register.MEMORY_FAULTS)) == bool(lines)


def test_a_recording_tells_of_adc_faults_and_keeps_its_scale_at_any_gain(source, tmp_path):
    setup = Setup(rack=RackSettings(gain=6, lead_off=True))
    source.readings.marks["fault"][1000:1100] = True
    with served(source, leads_off=(2,)) as (_, url), Connection(open_port(url)) as connection:
        diagnostics = Recorder(
            RackSource(connection, setup), setup, tmp_path / "a.vhdr", False
        ).run(4, lambda _: True)
    source.readings.marks["fault"] = False
    assert "The lead of E3 is off." in diagnostics.warnings
    assert diagnostics.decisions["clock"].startswith("locked to the scanner's 10 MHz")
    raw = mne.io.read_raw(tmp_path / "a_raw.vhdr", verbose="error")
    expected = source.readings.counts[:2000] * 0.5625 / 2**23
    np.testing.assert_allclose(raw.get_data().T, expected, atol=0.05e-6)
    bad = [mark for mark in raw.annotations if mark["description"].startswith("BAD_missing")]
    assert (bad[0]["onset"], sum(mark["duration"] for mark in bad)) == pytest.approx((2, 0.2))


def test_more_than_the_link_carries_is_refused_with_the_limit():
    rack = VirtualRack(rate=16000, inputs=256, core=ModelledCore(), mcu=start_mcu(False))
    rack.core.report(Register.LINK_RATE, 8_000_000)
    with Connection(DirectPort(rack)) as connection:
        info = RackInfo.prepare(connection, RackSettings(rate=16000))
        layout = Layout(16000, tuple(map(str, range(80))), ())
        with pytest.raises(QuietboreError, match="carries 79 channels at 16000 Hz, not 80"):
            Acquisition(connection, info, layout, GradientSettings())
