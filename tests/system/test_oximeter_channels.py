"""The oximeter's values in a recording's files."""

from dataclasses import replace
from types import SimpleNamespace

import mne
import numpy as np
import pytest

import quietbore
from quietbore.config.rack import RackSettings
from quietbore.config.setup import ChannelSettings, Setup
from quietbore.core.block import Block
from quietbore.core.diagnostics import Diagnostics
from quietbore.core.layout import Layout
from quietbore.live.files import RecordedFiles
from quietbore.live.recorder import Recorder
from quietbore.rack.connection import Connection, open_port
from quietbore.sources.auxiliary import AuxiliaryChannel
from quietbore.sources.rack.source import OXIMETER_CHANNELS, RackSource
from quietbore.util.errors import QuietboreError
from quietbore_sim.rack.modelled import ModelledCore
from quietbore_sim.rack.rack import VirtualRack
from quietbore_sim.rack.server import RackServer
from quietbore_sim.rack.sources import ScanSource
from quietbore_sim.scan import simulate_scan
from support.live import Cable, record, scan

SETUP = Setup(rack=RackSettings(oximeter="nonin_7"))
NAMES = ["Pleth", "SpO2", "PulseRate"]


def read(path):
    return mne.io.read_raw(path, verbose="error")


def open_files(folder):
    """Files for one channel at 500 Hz with the rack's oximeter, and the SpO2 channel."""
    channels = [
        AuxiliaryChannel("Oximeter", name, unit, seconds * 500)
        for name, unit, seconds in OXIMETER_CHANNELS.values()
    ]
    source = SimpleNamespace(
        layout=Layout(500, ("Cz",), (0,)), scales=[0.5], units=(), auxiliary=channels
    )
    return RecordedFiles(folder / "a.vhdr", source, SETUP, overwrite=False), channels[1]


def write(files, seconds, channel=None, readings=(), delay=40):
    """A ramp of EEG, with each reading `delay` samples behind it."""
    for start in range(0, seconds * 500, 10):
        microvolts = np.arange(start, start + 10.0)[:, None]
        for index, value in readings:
            if start <= index + delay < start + 10:
                channel.add(index, value)
        files.write_raw(Block.of(start, 2 * microvolts), 1e9)
        files.write_cleaned(Block.of(start, microvolts))


def test_late_values_land_on_their_index_and_stale_ones_end(tmp_path):
    files, spo2 = open_files(tmp_path)
    with files:
        write(files, 6, spo2, [(100, 97), (600, -1), (900, 95)])
        files.finish(Diagnostics())
    expected = np.repeat([-1, 97, -1, 95, -1], [100, 500, 300, 1251, 849])
    for recording in read(tmp_path / "a_raw.vhdr"), read(tmp_path / "a.vhdr"):
        np.testing.assert_array_equal(recording.get_data("SpO2")[0], expected)
        marks = recording.annotations[recording.annotations.description == "Oximeter/no SpO2"]
        assert marks.onset == pytest.approx([0, 1.2, 4.3], abs=0.015)
        assert marks.duration == pytest.approx([0.2, 0.6, 1.7], abs=0.03)


def test_no_eeg_is_lost_to_a_silent_oximeter_even_on_an_error(tmp_path):
    files, _ = open_files(tmp_path)
    write(files, 2)
    assert read(tmp_path / "a_raw.vhdr").n_times == read(tmp_path / "a.vhdr").n_times == 900
    with pytest.raises(ZeroDivisionError), files:
        raise ZeroDivisionError
    for recording in read(tmp_path / "a_raw.vhdr"), read(tmp_path / "a.vhdr"):
        np.testing.assert_allclose(recording.get_data("Cz")[0] * 1e6, np.arange(1000))
        assert set(recording.get_data(NAMES).flat) == {-1}


def test_a_silent_oximeter_is_warned_of_and_a_clash_of_names_refused(tmp_path):
    cable = Cable(scan())
    cable.rack.mcu_inputs.finger = None
    assert "oximeter gave no value" in " ".join(
        record(tmp_path, cable, 2, SETUP).diagnostics.warnings
    )
    with pytest.raises(QuietboreError, match="'SpO2'"):
        RackSource(Connection(cable), replace(SETUP, channels=ChannelSettings(("SpO2",))))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_finger_on_the_virtual_rack_reaches_both_files_and_passes_through_clean(tmp_path):
    scan = simulate_scan(seconds=6, rate=1000, channels=4, runs=())
    with (
        VirtualRack(rate=1000, inputs=4, core=ModelledCore()) as rack,
        RackServer(rack, ScanSource(scan), speed=None) as server,
        Connection(open_port(server.url)) as connection,
    ):
        recorder = Recorder(RackSource(connection, SETUP), SETUP, tmp_path / "a.vhdr", False)
        assert "oximeter gave no" not in " ".join(recorder.run(6, lambda _: True).warnings)
    raw, cleaned = read(tmp_path / "a_raw.vhdr"), read(tmp_path / "a.vhdr")
    assert raw.ch_names[4:] == cleaned.ch_names[4:] == NAMES
    assert (raw.n_times, cleaned.n_times) == (6000, 3000)
    pleth, spo2, _ = raw.get_data(NAMES)[:, 1000:5900]
    fits = [np.corrcoef(pleth, scan.finger[1000 - lag : 5900 - lag])[0, 1] for lag in range(60)]
    assert max(fits) > 0.99
    assert np.argmax(fits) <= 20
    assert set(spo2) == {97}
    named = quietbore.clean(raw, setup={"channels.names": ["a", "b", "c", "ECG"]})
    assert named.ch_names == ["a", "b", "c", "ECG", *NAMES]
    again = quietbore.clean(raw, live=True)
    np.testing.assert_allclose(again.get_data(NAMES), cleaned.get_data(NAMES), rtol=1e-6, atol=1e-3)
