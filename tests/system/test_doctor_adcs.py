"""The self-test's checks of the ADCs and the electrodes, each against a fault that was put in."""

import contextlib

import numpy as np
import pytest

from quietbore.config.channels import ChannelSettings
from quietbore.config.rack import RackSettings
from quietbore.protocol import Register
from quietbore.protocol.registers import BY_ADDRESS
from quietbore.rack.acquisition import RackInfo
from quietbore.rack.connection import Connection, open_port
from quietbore.rack.doctor.adcs import examine_adcs
from quietbore.rack.doctor.impedance import impedances, measure_impedances
from quietbore.rack.doctor.noise import typical_noise
from quietbore.util.errors import QuietboreError
from quietbore_sim.rack.front_end import Faults
from quietbore_sim.rack.mcu import start_mcu
from quietbore_sim.rack.modelled import ModelledCore
from quietbore_sim.rack.rack import VirtualRack
from quietbore_sim.rack.server import RackServer
from quietbore_sim.rack.sources import ScanSource
from quietbore_sim.scan import Run, simulate_scan
from support.doctor import doctor

NAMES = ("Fp1", "Fp2", "C3", "C4", "O1", "O2", "Cz", "ECG")


@pytest.fixture(scope="module")
def source():
    return ScanSource(simulate_scan(seconds=6, rate=500, channels=16, runs=(Run(start=0.1),)))


@contextlib.contextmanager
def served(source, **faults):
    core, mcu = ModelledCore(), start_mcu(False)
    with VirtualRack(rate=source.rate, inputs=16, core=core, mcu=mcu) as rack:
        rack.front_end.faults = Faults(**faults)
        with RackServer(rack, source, speed=None) as server:
            yield server.url


@contextlib.contextmanager
def connected(source, **faults):
    with served(source, **faults) as url, Connection(open_port(url)) as connection:
        yield connection


def judged(connection, *, cap_needed=False, names=NAMES, **settings):
    channels = ChannelSettings(names)
    return impedances(connection, RackSettings(**settings), channels, cap_needed=cap_needed)


@pytest.mark.parametrize(
    ("faults", "settings", "expected"),
    [
        ({}, {}, []),
        ({}, {"sample_point": 7, "gain": 24}, []),
        ({"misread_chips": (4,)}, {}, []),  # an empty lane
        ({"misread_chips": (0,)}, {}, ["ADC registers: not as written in chip 1;"]),
        ({"good_points": ()}, {}, ["Sample point: no point suits every lane"]),
        ({"good_points": (2, 5, 6)}, {}, ["Sample point: 5, and points 5 to 6 read right"]),
        ({"good_points": (5, 6, 7)}, {"sample_point": 7}, ["Sample point: 7, and points 5 to 7"]),
        ({}, {"sample_point": 1}, ["ADCs: no chip answers", "Sample point: 1, and points 6 to"]),
        ({"noise_microvolts": {9: 3.2}}, {}, ["Noise: 3."]),
        ({"noise_microvolts": {9: 3.2}}, {"gain": 1}, []),
        ({"dead_channels": (2,)}, {}, ["Test signal", "Noise: none on channel 3,"]),
    ],
)
def test_each_fault_fails_its_own_check(source, faults, settings, expected):
    with connected(source, **faults) as connection:
        checks = list(examine_adcs(connection, RackSettings(**settings)))
    failed = [f"{check.name}: {check.text}" for check in checks if not check.passed]
    assert [line[: len(start)] for line, start in zip(failed, expected, strict=True)] == expected


def test_typical_noise_is_the_datasheets_at_gain_2():
    typical = [typical_noise(rate, 2) for rate in (16000, 8000, 4000)]
    assert typical == pytest.approx([10.85, 3.65, 2.28], rel=0.02)


def test_a_forced_sample_point_does_not_outlast_its_setup(source):
    with connected(source) as connection:
        assert not RackInfo.prepare(connection, RackSettings(sample_point=1)).channels
        assert RackInfo.prepare(connection, RackSettings()).channels == 16


def test_impedances_are_measured_and_the_current_is_turned_off(source):
    electrodes = dict(enumerate([0.0, 2.0, 17.5, 80.0]))
    with connected(source, electrode_kilohms=electrodes, leads_off=(4,)) as connection:
        kilohms = measure_impedances(connection, RackSettings(input="shorted"))
        assert connection.read(Register.LEAD_OFF) == connection.read(Register.RUN) == 0
    np.testing.assert_allclose(kilohms[:5], [*electrodes.values(), np.inf], atol=0.3)


def test_readings_of_shorted_leads_calibrate_the_current(source):
    shorted = dict.fromkeys(range(16), 0.0)
    with connected(source, current_error=-0.15, electrode_kilohms=shorted) as connection:
        offsets = measure_impedances(connection, RackSettings())
    assert offsets.max() < -10
    with connected(source, current_error=-0.15, electrode_kilohms={0: 40.0}) as connection:
        assert "not calibrated" in judged(connection).text
        check = judged(connection, impedance_offsets_kilohms=offsets)
    assert check.text.startswith("not within 30 kΩ: Fp1 40.0. In kΩ: Fp1 40.0, Fp2 ")


def test_an_offset_that_no_current_could_give_is_refused():
    with pytest.raises(QuietboreError, match="impedance_offsets_kilohms"):
        RackSettings(impedance_offsets_kilohms=(3.0, -200.0))


@pytest.mark.parametrize(
    ("faults", "passed", "start"),
    [
        ({}, True, "within 30 kΩ"),
        ({"electrode_kilohms": {2: 45.0, 12: 99.0}}, False, "not within 30 kΩ: C3 45.0;"),
        ({"leads_off": (7,)}, False, "not within 30 kΩ: ECG open;"),
        ({"dead_channels": (0,)}, False, "not within 30 kΩ: Fp1 no current;"),
        ({"dead_channels": (7,)}, True, "within"),  # as through a pair's amplifier
        ({"leads_off": tuple(range(16))}, None, "no electrode is connected"),
        ({"interference_microvolts": 2000}, False, "there is too much interference"),
        ({"silent_chips": (1,)}, False, "samples were lost or an ADC was at fault"),
    ],
)
def test_electrodes_are_judged_under_their_names(source, faults, passed, start):
    with connected(source, **faults) as connection:
        check = judged(connection)
    assert (check.passed, check.text[: len(start)]) == (passed, start)


def test_more_names_than_inputs_fail(source):
    with connected(source) as connection:
        check = judged(connection, names=[f"A{n}" for n in range(17)])
    assert (check.passed, check.text) == (False, "the rack and its link give 16 channels of 17")


def test_impedances_alone_need_a_cap(source, tmp_path):
    (setup := tmp_path / "setup.toml").write_text(f"[channels]\nnames = {list(NAMES)}")
    with served(source) as url:
        said = doctor(url, "--impedances", "--setup", str(setup))
    assert list(said) == ["ok Impedances"]
    assert "Cz 10.0, ECG 10.0" in said["ok Impedances"]
    with served(source, leads_off=tuple(range(16))) as url:
        assert list(doctor(url, "--impedances")) == ["FAIL Impedances"]


def test_the_first_bitstream_is_given_nothing_new(source, monkeypatch):
    new = ("ADC_SAMPLE_POINT", "ADC_POINT_IN_USE", "ADC_WINDOW", "ADC_MISREAD")
    known = {address: each for address, each in BY_ADDRESS.items() if each.name not in new}
    monkeypatch.setattr("quietbore_sim.rack.modelled.BY_ADDRESS", known)
    monkeypatch.setattr(Register.LEAD_OFF, "high", 1)
    with connected(source) as connection:
        checks = [*examine_adcs(connection, RackSettings()), judged(connection)]
        with pytest.raises(QuietboreError, match=r"rack\.sample_point"):
            RackInfo.prepare(connection, RackSettings(sample_point=5))
    skipped = [check.name for check in checks if not check.passed and "too old" in check.text]
    assert skipped == ["Sample point", "ADC registers", "Impedances"]
    assert sum(check.passed is True for check in checks) == 4
