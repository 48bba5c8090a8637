"""`quietbore record --from lsl://`, against pylsl's outlets and mne-lsl's player."""

import os
import threading
import time

import mne
import numpy as np
import pytest

from quietbore.config.stream import StreamSettings
from quietbore.sources.amplifier.address import link_to
from quietbore.sources.amplifier.assembler import Packet
from quietbore.sources.amplifier.link import Notice
from quietbore.sources.amplifier.montage import Montage
from support.amplifier import RATE, error, scan, within
from support.command import quietbore, read, samples_of
from support.live import marks

pytestmark = pytest.mark.usefixtures("loopback_lsl")
NAME = f"amplifier-{os.getpid()}"


def outlet(name, labels, source="test", **described):
    import pylsl

    info = pylsl.StreamInfo(name, "EEG", len(labels), RATE, "float32", source)
    channels = info.desc().append_child("channels")
    for column, label in enumerate(labels):
        channel = channels.append_child("channel").append_child_value("label", label)
        for key, values in described.items():
            channel.append_child_value(key, values[column])
    return pylsl.StreamOutlet(info)


def marker_outlet(name):
    import pylsl

    return pylsl.StreamOutlet(pylsl.StreamInfo(name, "Markers", 1, 0, "string", name))


def record(folder, name, seconds):
    (folder / "setup.toml").write_text('[pulse]\nmethod = "none"\n')
    options = "-o", folder / "a.vhdr", "--setup", folder / "setup.toml", "--seconds", seconds
    assert quietbore("record", "--from", f"lsl://{name}", *options) == 0
    return read(folder / "a_raw.vhdr"), read(folder / "a.vhdr")


def next_item(link, kind):
    deadline = time.monotonic() + 30
    while not isinstance(item := link.get(), kind):
        assert time.monotonic() < deadline and not isinstance(item, Exception), item
    return item


def test_a_stream_with_jittered_markers_vanishes_and_returns(tmp_path):
    import pylsl

    truth, rng, name = scan(24), np.random.default_rng(0), f"{NAME}-a"
    sent = np.c_[truth.samples / 1000, np.linspace(36, 37, 24 * RATE)].astype(np.float32)
    markers = [*((at, "R128") for at in truth.triggers.tolist()), (9000, "S  7")]
    described = {"unit": ["mV"] * 4 + ["degC"], "type": ["EEG"] * 3 + ["ECG", "Temperature"]}
    done = threading.Event()

    def play():
        events, origin = marker_outlet(f"{name}-Markers"), pylsl.local_clock()
        for first, stop in (0, 500), (3000, len(sent)):
            samples = outlet(name, [*truth.names, "Skin"], **described)
            samples.wait_for_consumers(60)
            for at in range(first, stop, 50):
                for row, text in within(markers, at, 50):
                    jitter = rng.uniform(-0.002, 0.002)
                    events.push_sample([text], origin + (at + row) / RATE + jitter)
                samples.push_chunk(sent[at : at + 50], origin + (at + 49) / RATE)
                time.sleep(0.003)
            done.wait(60 if first else 1)
            del samples

    threading.Thread(target=play, daemon=True).start()
    raw, cleaned = record(tmp_path, name, 24)
    done.set()
    ((at, lost),) = marks(raw, "BAD_missing/")
    assert (at, lost) == (500, 2500)
    stored = raw.get_data().T * ([1e3] * 4 + [1])
    np.testing.assert_allclose(stored[3000:], sent[3000:], rtol=1e-6)
    assert error(cleaned.get_data().T[:, :4] * 1e6, truth) < 4
    np.testing.assert_allclose(cleaned.get_data("Skin")[0, 2000:-50], sent[4000:-100:2, 4], 1e-4)
    assert samples_of(raw, "Stimulus/S  7") == [pytest.approx(9000, abs=2)]

    assert quietbore("clean", tmp_path / "a_raw.vhdr", "-o", tmp_path / "b.vhdr", "--live") == 0
    assert error(read(tmp_path / "b.vhdr").get_data().T[:, :4] * 1e6, truth) < 4


@pytest.mark.filterwarnings("ignore:.*(annotations|END_OF_FILE).*")
def test_mne_lsls_player_is_recorded_with_its_annotations(tmp_path):
    from mne_lsl.player import PlayerLSL

    ramp = np.arange(120 * RATE) * 1e-8  # so that each sample tells its place in the file
    info = mne.create_info(["Cz", "Pz", "Heart"], RATE, ["eeg", "eeg", "ecg"])
    played = mne.io.RawArray([ramp, -ramp, 2 * ramp], info, verbose="error")
    played.set_annotations(mne.Annotations(np.arange(0.5, 119, 0.5), 0, "tone"))
    with PlayerLSL(played, 50, name=f"{NAME}-b", annotations=True):
        raw, cleaned = record(tmp_path, f"{NAME}-b", 3)
    first = round(raw.get_data()[0, 0] * 1e8)
    assert raw.ch_names == played.ch_names and cleaned.n_times == 1500
    np.testing.assert_allclose(raw.get_data(), played.get_data()[:, first : first + 3000], 1e-6)
    tones = first + np.array(samples_of(raw, "Comment/tone"))
    assert len(tones) >= 5 and np.abs(tones - 500 * np.round(tones / 500)).max() <= 2
    assert '"ecg_channel": "Heart"' in (tmp_path / "a.json").read_text()


def test_our_own_output_is_never_taken():
    ours = outlet(f"{NAME}-c", ["Cz"], source="quietbore-1")
    with link_to(f"lsl://{NAME}-c", StreamSettings()) as link:
        assert "There is no stream" in next_item(link, Notice).text
        theirs = outlet(f"{NAME}-c", ["Oz"])
        assert theirs.wait_for_consumers(30) and not ours.have_consumers()
        theirs.push_chunk(np.full((10, 1), 2e-5, np.float32))
        montage = next_item(link, Montage)
        assert (montage.names, montage.scales) == (("Oz",), (1e6,))
        assert "by their size, its samples are V" in next_item(link, Notice).text


def test_the_rda_bridges_numbered_markers_fall_on_their_samples():
    import pylsl

    samples, events = outlet(f"{NAME}-d", ["Cz", "MkIdx"]), marker_outlet(f"{NAME}-d-Markers")
    sent = np.full((100, 2), -1, np.float32)
    sent[42, 1] = 5
    with link_to(f"lsl://{NAME}-d", StreamSettings()) as link:
        assert samples.wait_for_consumers(30) and events.have_consumers()
        events.push_sample(["mk5=R128"], pylsl.local_clock())
        time.sleep(0.3)
        samples.push_chunk(sent)
        received = 0
        while not (packet := next_item(link, Packet)).markers:
            received += len(packet.samples)
    ((kind, description, position, _),) = packet.markers
    assert (kind, description, received + position) == ("Response", "R128", 42)
