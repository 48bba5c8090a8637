"""What the monitor takes from each kind of source, and the notes that it gives back."""

import json
import shlex
import sys

import pytest

from quietbore.config.pulse import PulseSettings
from quietbore.config.setup import Setup
from quietbore.live.messages import Servers
from quietbore.live.recorder import Recorder
from quietbore.rack.connection import Connection
from quietbore.sources.amplifier.address import link_to
from quietbore.sources.amplifier.source import AmplifierSource, wait_for_montage
from quietbore.sources.rack.source import RackSource
from quietbore_sim.rack.front_end import Faults
from quietbore_sim.rack.mcu import start_mcu
from quietbore_sim.rack.modelled import ModelledCore
from quietbore_sim.rack.rack import VirtualRack
from quietbore_sim.rack.server import RackServer
from quietbore_sim.rack.sources import ScanSource
from support import amplifier
from support.browser import ask, post
from support.command import quietbore, read
from support.live import RATE, Cable, marks, scan

SETUP = Setup(pulse=PulseSettings(method="none"))
NOTES = {  # as typed, and as MNE reads it back
    "a, b; c": "a, b; c",
    "two\r\nlines\nMk9=Stimulus,S  1,1,1,0": "two\\r\\nlines\\nMk9=Stimulus,S  1,1,1,0",
    "épilepsie 脳波 🧠": "épilepsie 脳波 🧠",
    "BAD_cough": "BAD_cough",
    "boundary": "boundary",
    "left/right": "left/right",
    "half \ud83e and \0": "half \ufffd and \ufffd",
}


def record_with_notes(folder, source):
    """The health that the monitor had once the notes had come back to it."""
    told, health, sent = {}, {}, []

    def should_continue(seconds):
        url = told["Monitor"]
        if seconds > 2 and not sent:
            sent.extend(post(url, "/note", text=text)[0] for text in NOTES)
        news = ask(url, "GET", "/feed")[1]
        health.update(news["health"])
        return sum(mark[1].startswith("Note/") for mark in news["marks"]) < len(NOTES)

    recorder = Recorder(
        source, SETUP, folder / "a.vhdr", False,
        servers=Servers(monitor=True), notify=told.__setitem__, wait_for_cleaning=True,
    )  # fmt: skip
    recorder.run(15, should_continue)
    assert sent == [202] * len(NOTES)
    raw, cleaned = read(folder / "a_raw.vhdr"), read(folder / "a.vhdr")
    for text in NOTES.values():
        ((at, _),), ((cleaned_at, _),) = marks(raw, f"Note/{text}"), marks(cleaned, f"Note/{text}")
        assert at >= 2 * RATE - 1 and abs(cleaned_at - at / 2) <= 0.5
    assert not marks(raw, "Stimulus/S  1")
    return health


def test_notes_and_health_of_a_rack(tmp_path):
    def damage(cable):
        cable.damage = lambda data: data[:40] + bytes(5) + data[45:]

    cable = Cable(scan(16), {500: damage}, pause=0.001)
    health = record_with_notes(tmp_path, RackSource(Connection(cable), SETUP))
    ((_, lost),) = marks(read(tmp_path / "a_raw.vhdr"), "BAD_missing/")
    assert health["samples_lost"] == lost
    assert health["damaged_bytes"] >= 5


def test_notes_and_health_of_an_amplifier(tmp_path):
    truth = amplifier.scan()
    blocks = amplifier.blocks(amplifier.counts_of(truth.samples))
    del blocks[20:23]
    paced = [item for block in blocks[:-30] for item in (block, 0.02)]
    with (
        amplifier.recorder([amplifier.start(truth.names), *paced]) as address,
        link_to(address, SETUP.stream) as link,
    ):
        source = AmplifierSource(link, wait_for_montage(link, print, lambda: True), SETUP)
        health = record_with_notes(tmp_path, source)
    assert (health["samples_lost"], health["damaged_bytes"]) == (60, None)


def modelled_rack(source):
    return VirtualRack(rate=source.rate, inputs=8, core=ModelledCore(), mcu=start_mcu(False))


def test_record_takes_the_names_that_simulate_prints_and_impedances(tmp_path, monkeypatch, capsys):
    with monkeypatch.context() as patch:
        patch.setattr(sys.modules["quietbore.cli.simulate"], "start_rack", modelled_rack)
        patch.setattr(RackServer, "serve", lambda server, stop: server._listener.close())
        assert quietbore("simulate", "--seconds", 5) == 0
    advised = shlex.split(capsys.readouterr().out.partition("Record with:")[2])
    source, output = ScanSource(scan(12, 8)), tmp_path / "a.vhdr"
    rack = modelled_rack(source)
    rack.front_end.faults = Faults(electrode_kilohms={0: 17.5}, leads_off=(2,))
    with RackServer(rack, source, speed=None) as server:
        options = *advised[-2:], "--impedances", "--seconds", 1
        assert quietbore("record", "--port", server.url, "-o", output, *options) == 0
    assert read(output).ch_names == list(source.names)
    kilohms = json.loads(output.with_suffix(".json").read_bytes())["decisions"][
        "impedances_kilohms"
    ]
    assert (kilohms["T7"], kilohms["O1"]) == (pytest.approx(17.5, abs=1), "open")
