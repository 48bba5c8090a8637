"""`simulate --as`, read by clients that are not ours."""

import shlex
import socket
import time

import mne
import numpy as np
import pytest

from quietbore.config.stream import StreamSettings
from quietbore.core.layout import Layout, Role
from quietbore.io.lsl_scope import OWN_SOURCE, THIS_MACHINE_ONLY
from quietbore.outputs.lsl import LslOutlet
from quietbore_sim.amplifier.lsl import LslAmplifier
from quietbore_sim.amplifier.playback import file_playback, scan_playback
from quietbore_sim.amplifier.rda import RdaAmplifier
from quietbore_sim.scan import simulate_scan
from support import command
from support.rda_client import blocks_of, messages, serving


@pytest.fixture
def lsl(tmp_path, monkeypatch):
    (tmp_path / "lsl.cfg").write_text(THIS_MACHINE_ONLY)
    monkeypatch.setenv("LSLAPICFG", str(tmp_path / "lsl.cfg"))
    from mne_lsl import lsl

    return lsl


@pytest.fixture
def mixed(tmp_path):
    """A file with a trigger line and a sensor, and its samples in MNE's units."""
    values = np.vstack([1e-6 * command.waves(), np.zeros(1503), np.linspace(30, 31, 1503)])
    values[3, 100:110] = 5
    types = ["eeg", "eog", "ecg", "stim", "temperature"]
    info = mne.create_info(["Cz", "Eye", "Heart", "STI", "Skin"], 500, types)
    raw = mne.io.RawArray(values, info, verbose="error")
    raw.set_annotations(mne.Annotations([0, 1.4, 3.004], 0, ["S  1", "Response/R128", "Süß"]))
    raw.save(tmp_path / "mixed_raw.fif", verbose="error")
    return tmp_path / "mixed_raw.fif", values.T


def read_rda(amplifier):
    host, port = amplifier.url.removeprefix("rda://").split(":")
    assert host == "127.0.0.1"
    with socket.create_connection((host, int(port)), 30) as link:
        return blocks_of(list(messages(link)))


def test_a_scan_is_sent_as_recorder_sends_it_and_again_to_the_next_client():
    with serving(RdaAmplifier(scan_playback(6, 4), speed=1000)) as amplifier:
        got, again = read_rda(amplifier), read_rda(amplifier)
    scan = simulate_scan(seconds=6, rate=5000, channels=4, realistic=True)
    assert (got.names, got.rate, set(got.resolutions)) == (scan.names, 5000, {0.5})
    assert (set(got.sizes), got.numbers) == ({100}, list(range(300)))
    assert (got.samples == np.rint(got.samples)).all()
    assert np.abs(got.samples).max() < 2**15

    def places(*text):
        return [at for at, *each in got.markers if each[: len(text)] == list(text)]

    assert places("Response", "R128") == scan.triggers.tolist() != []
    assert places("SyncStatus", "Sync On") == [0, 10_000, 20_000]
    evoked, difference = np.zeros(30_000, bool), np.abs(got.samples / 2 - scan.samples).max(axis=1)
    for at in places("Stimulus"):
        evoked[at : at + 2000] = True
    assert difference[~evoked].max() <= 0.25 < 1 < difference[evoked].max()
    np.testing.assert_array_equal(again.samples, got.samples)


def test_a_brainvision_file_keeps_its_resolution(tmp_path):
    path = command.write_brainvision(tmp_path / "a.vhdr")
    with serving(RdaAmplifier(file_playback(path, only_voltages=True), speed=1000)) as amplifier:
        got = read_rda(amplifier)
    np.testing.assert_allclose(got.resolutions, 0.1)
    np.testing.assert_array_equal(got.samples.ravel(), np.fromfile(tmp_path / "a.eeg", "<f4"))
    assert got.markers == [(7, "Stimulus", "S  5"), (700, "Stimulus", "S  5")]


def test_over_rda_a_trigger_line_becomes_markers_and_a_sensor_is_left_out(mixed):
    playback = file_playback(mixed[0], only_voltages=True)
    with serving(RdaAmplifier(playback, speed=1000)) as amplifier:
        got = read_rda(amplifier)
    assert got.names == ["Cz", "Eye", "Heart"]
    assert "left out: Skin" in playback.notes[-1]
    np.testing.assert_allclose(got.samples * got.resolutions, 1e6 * mixed[1][:, :3], rtol=1e-6)
    assert got.markers == [
        (0, "Stimulus", "S  1"),
        (100, "STI", "5"),
        (700, "Response", "R128"),
        (1502, "Comment", "Süß"),
    ]


def test_only_network_asks_for_more_than_loopback(monkeypatch):
    asked, create = [], socket.create_server
    monkeypatch.setattr(
        socket, "create_server", lambda at: asked.append(at) or create(("127.0.0.1", 0))
    )
    for network in False, True:
        with serving(RdaAmplifier(scan_playback(5, 1), network=network)):
            pass
    assert asked == [("127.0.0.1", 0), ("", 0)]


def inlet_of(lsl, name):
    (found,) = lsl.resolve_streams(timeout=20, name=name)
    inlet = lsl.StreamInlet(found, recover=False)
    inlet.open_stream(20)
    return inlet


def test_over_lsl_every_channel_is_described_and_markers_have_their_samples_stamps(mixed, lsl):
    name, playback = f"test-{time.time_ns()}", file_playback(mixed[0], only_voltages=False)
    with serving(LslAmplifier(playback, name, speed=1000)):
        markers, signal = inlet_of(lsl, f"{name}-Markers"), inlet_of(lsl, name)
        info = signal.get_sinfo(20)
        samples, stamps = signal.pull_chunk(20, 1503)
        texts, times = markers.pull_chunk(20, 3)
    assert not info.source_id.startswith(OWN_SOURCE)
    assert info.get_channel_names() == ["Cz", "Eye", "Heart", "STI", "Skin"]
    assert info.get_channel_types() == ["EEG", "EOG", "ECG", "stim", "misc"]
    assert info.get_channel_units() == [*["microvolts"] * 3, "none", "°C"]
    np.testing.assert_allclose(samples, mixed[1] * [1e6, 1e6, 1e6, 1, 1], rtol=1e-6)
    np.testing.assert_allclose(np.diff(stamps), 0.002, atol=1e-6)
    assert texts == [["Stimulus/S  1"], ["Response/R128"], ["Comment/Süß"]]
    np.testing.assert_allclose(times, stamps[[0, 700, 1502]], rtol=0, atol=1e-6)


def test_our_own_outlet_gives_true_types_and_units(lsl):
    roles = (Role.EEG, Role.EEG, Role.ECG, Role.ECG, Role.EMG, Role.LOOP, Role.STIMULUS, Role.OTHER)
    layout, name = Layout(500, tuple("abcdefgh"), (0,), 2, roles), f"test-{time.time_ns()}"
    outlet = LslOutlet(layout, StreamSettings(lsl_name=name), [*["µV"] * 6, "n/a", "g"])
    info = inlet_of(lsl, name).get_sinfo(20)
    outlet.close()
    assert info.get_channel_types() == ["EEG", "misc", "ECG", "ECG", "EMG", "misc", "stim", "misc"]
    assert info.get_channel_units() == [*["microvolts"] * 6, "none", "g"]


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ("--as lsl --listen 5555", "no --listen port"),
        ("--as rda --name Amp", "--name needs --as lsl"),
        ("--as lsl --name ' '", "one line of text"),
        ("--network", "--network needs --as"),
        ("--as rda --replay absent.vhdr", "absent.vhdr"),
        ("--as rda --seconds 5 --channels 1 --listen {taken}", "give another with --listen"),
    ],
)
def test_refusals(options, said, capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        words = shlex.split(options.format(taken=taken.getsockname()[1]))
        assert command.quietbore("simulate", *words) != 0
    assert said in capsys.readouterr().err
