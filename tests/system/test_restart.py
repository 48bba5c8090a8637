"""A cleaning process that dies is started again."""

import http.client
import json
import multiprocessing
import os
import re
import socket
import threading
import time
from functools import partial

import numpy as np

from quietbore.config.changes import Change
from quietbore.config.pulse import PulseSettings
from quietbore.config.setup import Setup
from quietbore.config.stream import LOOPBACK, StreamSettings
from quietbore.core.block import Block
from quietbore.core.events import Event, Kind
from quietbore.core.flags import SampleFlag
from quietbore.core.layout import Layout
from quietbore.live import process, worker
from quietbore.live.messages import Cleaned, CleanerConfig, Servers, SourceBlock
from support.live import Cable, chain_with, empty_chain_unless, marked, marks, record, scan

SETUP = Setup(pulse=PulseSettings(method="none"), stream=StreamSettings(rda_port=0))
LAYOUT = Layout(500, ("Cz",), (0,))


def kill_cleaning():
    (child,) = multiprocessing.active_children()
    child.kill()


def ask(address, path, body=None):
    link = http.client.HTTPConnection(address, timeout=20)
    headers = {"Origin": f"http://{address}"}
    link.request("POST" if body else "GET", path, body and json.dumps(body), headers)
    with link.getresponse() as response:
        answer = json.load(response)
    link.close()
    return answer


def test_a_killed_process_comes_back_with_its_ports_and_settings(tmp_path, monkeypatch):
    """It is spawned, as on Windows and macOS."""
    monkeypatch.setattr(worker, "process_context", lambda _: multiprocessing.get_context("spawn"))
    told, seen = [], {}

    def operate():
        monitor, rda = (re.search(rf"{n}: \D*([\d.:]+)", "\n".join(told))[1] for n in names)
        ask(monitor, "/change", {"key": "output.low_pass_hz", "value": 30.0})
        while cable.position < 5100 or ask(monitor, "/state")["now"] < 5:
            yield
        kill_cleaning()
        while "Cleaning has started again" not in told[-1]:
            yield time.sleep(0.1)
        while (state := ask(monitor, "/state"))["now"] < 5:
            yield
        with socket.create_connection((LOOPBACK, int(rda.split(":")[1])), 20) as client:
            seen.update(state, greeting=client.recv(24))

    def should_continue(seconds):
        if seconds > 1:
            next(steps, None)
        return True

    names, steps, cable = ("Monitor", "RDA"), operate(), Cable(scan(20))
    servers = Servers(rda=True, monitor=True)
    result = record(tmp_path, cable, 14, SETUP, should_continue, told, servers=servers)

    np.testing.assert_array_equal(result.counts, cable.source.readings.counts[:14_000])
    assert not marks(result.raw, "BAD_missing/")
    assert result.told.count("The cleaning process has died, and starts again.") == 1
    assert seen["settings"]["output.low_pass_hz"] == 30
    assert seen["greeting"][20:] == (1).to_bytes(4, "little")  # RDA's START
    assert result.cleaned.n_times == 7000
    assert [at for at, _ in marks(result.cleaned, "Scanner/Trigger")] == [*range(500, 7000, 500)]
    gap = np.flatnonzero(marked(result.cleaned, "BAD_missing/"))
    assert 2500 <= gap[0] < gap[-1] == gap[0] + len(gap) - 1 < 5000
    assert marked(result.cleaned, "BAD_gradient/")[510:900].all()  # the dead process's mark

    # Unmarked samples are those of a recording in which nothing died.
    (tmp_path / "whole").mkdir()
    setup = Change("output.low_pass_hz", 30.0).applied_to(SETUP)
    monkeypatch.undo()
    whole = record(tmp_path / "whole", Cable(scan(20)), 14, setup).cleaned
    good = ~(marked(result.cleaned, "BAD_missing/") | marked(result.cleaned, "BAD_gradient/"))
    good[:2000] = False  # the change was made somewhere in there
    assert good[gap[-1] :].sum() > 500
    error = (result.cleaned.get_data() - whole.get_data())[:3, good] * 1e6
    assert error.std() < 10  # the templates differ by some pulse artifact
    assert np.abs(error).max() < 200


def test_the_file_is_filled_to_its_end_if_the_recording_ends_first(tmp_path, monkeypatch):
    monkeypatch.setattr(process, "PAUSES_SECONDS", [600])
    cable = Cable(scan())
    result = record(tmp_path, cable, 6, SETUP, chain=partial(chain_with, partial(os._exit, 9)))
    np.testing.assert_array_equal(result.counts, cable.source.readings.counts[:6000])
    assert "The cleaning process has died" in result.told
    assert "died, with exit code 9" in (tmp_path / "a.log").read_text(encoding="utf-8")
    assert marked(result.cleaned, "BAD_gradient/")[500:900].all()
    filled = marked(result.cleaned, "BAD_missing/")
    assert (len(filled), filled[2000:].all(), filled[:1800].any()) == (3000, True, False)


class Feed:
    """Gives a `CleaningProcess` samples that hold their own index, with a marker in each block."""

    def __init__(self, chain, servers):
        self.output, self.told, self.length = [], [], 0
        config = CleanerConfig(LAYOUT, SETUP, np.ones(1), servers, chain)
        self.cleaning = process.CleaningProcess(config, self.output.append, self.told.append)

    def put(self, count=10, final=False):
        start, self.length = self.length, self.length + count
        events = [Event(Kind.STIMULUS, start, start, 1)] * bool(count)
        block = Block.of(start, np.arange(start, self.length)[:, None], events)
        self.cleaning.put(SourceBlock(block, time.perf_counter(), final))

    def until(self, words, times=1):
        deadline = time.monotonic() + 120
        while " ".join(self.told).count(words) < times:
            assert time.monotonic() < deadline, self.told
            self.put()
            time.sleep(0.01)

    def finish(self):
        """Checks that each sample and marker came once, in its place. Returns what is filled."""
        self.put(0, final=True)
        bad = self.cleaning.finish().bad
        (block,) = Block.runs(each.block for each in self.output)
        filled = block.flags & SampleFlag.MISSING != 0
        assert (block.start, block.stop) == (0, self.length)
        np.testing.assert_array_equal(block.samples[~filled, 0], np.flatnonzero(~filled))
        assert [event.index for event in block.events] == list(range(0, self.length, 10))
        live = [(first, stop) for _, first, stop in Cleaned.join(self.output).bad]
        final = [(round(500 * s.onset), round(500 * (s.onset + s.duration))) for s in bad]
        for spans in live, final:
            assert [n for span in spans for n in range(*span)] == np.flatnonzero(filled).tolist()
        return filled


def test_a_process_that_keeps_dying_waits_longer_each_time(tmp_path, monkeypatch):
    feed, pauses = Feed(partial(empty_chain_unless, tmp_path / "broken"), Servers()), []

    class Ending(threading.Event):
        def wait(self, timeout):
            pauses.append(timeout)
            if len(pauses) == 3:
                (tmp_path / "broken").unlink()
            return self.is_set()

    feed.cleaning._ending = Ending()
    feed.put()
    (tmp_path / "broken").touch()
    kill_cleaning()
    feed.until("has started again")
    assert "starts again in 2 s" in feed.told[-2]
    monkeypatch.setattr(process, "STEADY_SECONDS", -1)
    kill_cleaning()
    feed.until("has started again", 2)
    feed.put()
    filled = feed.finish()
    assert pauses == [0, 1, 2, 0]
    assert filled.any()
    assert not filled[-10:].any()


def test_cleaning_goes_on_without_a_server_whose_port_was_taken(tmp_path, monkeypatch):
    feed, taken = Feed(partial(empty_chain_unless, tmp_path / "no"), Servers(rda=True)), []
    port, start = int(feed.cleaning.addresses["RDA"].split(":")[1]), process.Worker

    def take_port_first(config):
        taken.append(socket.create_server((LOOPBACK, port)))
        return start(config)

    monkeypatch.setattr(process, "Worker", take_port_first)
    kill_cleaning()
    feed.until("has started again")
    feed.put()
    assert not feed.finish()[-10:].any()
    taken[0].close()
    assert f"goes on without RDA: cannot serve RDA on {LOOPBACK}:{port}" in feed.told[1]
