"""What real RDA clients need of our server, and how `listen` tells it from Recorder."""

import contextlib
import itertools
import socket
import struct
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import quietbore
from quietbore.config.stream import StreamSettings
from quietbore.core.block import Block
from quietbore.core.events import Event, Kind, Marker
from quietbore.core.flags import SampleFlag
from quietbore.core.layout import Layout
from quietbore.outputs.markers import MarkerEncoder, bad_ranges
from quietbore.outputs.rda import RdaServer
from quietbore_sim.amplifier.playback import scan_playback
from quietbore_sim.amplifier.rda import RdaAmplifier
from support.rda_client import blocks_of, messages, serving

LAYOUT = Layout(500, ("Cz", "ECG"), (0,), 1)
SAMPLES = np.arange(2006.0).reshape(-1, 2)


def server_at(port=0, size=1):
    return RdaServer(LAYOUT, StreamSettings(rda_port=port, rda_block_samples=size), print)


def port_of(address):
    return int(address.rpartition(":")[2])


def play(server, events=(), flags=None):
    """Send SAMPLES in blocks of any size. Each event goes with the block in which it is known."""
    flags = np.zeros(len(SAMPLES), np.uint16) if flags is None else flags
    cuts = np.unique([0, *np.random.default_rng(0).integers(1, 1003, 90), 600, 1003]).tolist()
    encoder = MarkerEncoder(500)
    for start, stop in itertools.pairwise(cuts):
        due = tuple(event for event in events if start <= event.known < stop)
        block = Block(start, SAMPLES[start:stop], flags[start:stop], due)
        server.send(block, encoder.markers(block, bad_ranges(block, uncorrected=False)), 0, 0)
    server.close()


def received(size=1, **stream):
    server = server_at(size=size)
    with (
        socket.create_connection(("127.0.0.1", port_of(server.address))) as link,
        ThreadPoolExecutor(1) as pool,
    ):
        link.recv(1, socket.MSG_PEEK)
        got = pool.submit(list, messages(link))
        play(server, **stream)
        return blocks_of(got.result(30))


@pytest.mark.parametrize("size", [1, 10, 17, 2000])
def test_every_block_has_one_size_and_no_sample_or_marker_moves(size):
    got = received(size, events=[Event(Kind.STIMULUS, at, at, 7) for at in (0, 9, 10, 1002)])
    assert set(got.sizes) == {size}
    assert got.numbers == list(range(-(-1003 // size)))
    np.testing.assert_array_equal(got.samples[:1003], SAMPLES)
    assert [at for at, *text in got.markers if text == ["Stimulus", "S  7"]] == [0, 9, 10, 1002]
    padded = [at for at, *text in got.markers if text == ["BAD_padding", "start"]]
    assert padded == [1003] * bool(1003 % size)


@pytest.mark.parametrize("size", [1, 17])
def test_a_client_that_drops_the_type_still_learns_of_triggers_and_bad_stretches(size):
    flags = np.zeros(1003, np.uint16)
    flags[100:300] |= SampleFlag.MISSING.value
    flags[250:400] |= SampleFlag.CLIPPED.value
    events = [Event(Kind.TRIGGER, 50, 50), Event(Kind.RESPONSE, 50, 50, 255)]
    markers = received(size, events=events, flags=flags).markers
    assert {(50, "Scanner", "Trigger"), (100, "BAD_missing", "start")} < set(markers)  # as released
    assert [(at, text) for at, _, text in markers if "BAD_" in text] == [
        (100, "R512 BAD_missing/start"),
        (250, "R512 BAD_clipping/start"),
        (300, "R512 BAD_missing/end"),
        (400, "R1024 BAD_clipping/end"),
    ]
    channel = np.zeros(1003, int)  # as BCI2000 fills it
    for at, _, text in markers:
        if text[0] in "SR" and (digits := text[1:].split()[0]).isdigit():
            channel[at] |= int(digits) << 8 * (text[0] == "R")
    assert {at: channel[at] for at in np.flatnonzero(channel)} == {
        50: 1 << 16 | 255 << 8,
        **dict.fromkeys((100, 250, 300), 1 << 17),
        400: 1 << 18,
    }


def test_a_late_trigger_is_not_sent_and_a_late_marker_says_so():
    events = [
        Event(Kind.RESPONSE, 500, 500, 128),
        Event(Kind.TRIGGER, 501, 605),
        Event(Kind.STIMULUS, 590, 600, 1),
    ]
    assert received(events=events).markers[1:] == [
        (500, "Response", "R128"),
        (600, "Stimulus", "S  1"),
        (600, "Late", "20 ms ago: Stimulus/S  1"),
    ]


def test_a_marker_that_comes_with_no_samples_goes_with_the_next():
    encoder = MarkerEncoder(500)
    encoder.hold([Event(Kind.STIMULUS, 3, 10, 1)])
    assert encoder.markers(Block.of(10, SAMPLES[:1]), []) == [Marker("Stimulus", "S  1", 3)]
    assert encoder.markers(Block.of(11, SAMPLES[:1]), []) == []


def test_an_amplifiers_marker_neither_starts_nor_ends_a_bad_stretch():
    flags = np.zeros(1003, np.uint16)
    flags[100:300] = SampleFlag.MISSING.value
    texts = {10: "BAD_blink/", 200: "BAD_missing/end"}
    server = server_at(size=17)
    with ThreadPoolExecutor(1) as pool:
        chunks = pool.submit(list, quietbore.listen(port=port_of(server.address)))
        play(server, [Event(Kind.MARKER, at, at, 0, text) for at, text in texts.items()], flags)
    np.testing.assert_array_equal(np.hstack([c.bad for c in chunks.result()]), flags != 0)
    assert [text for chunk in chunks.result() for _, text in chunk.markers] == [
        "Comment/BAD_blink",
        "BAD_missing/start",
        "Comment/BAD_missing/end",
        "BAD_missing/end",
    ]


@pytest.fixture
def listen_at(monkeypatch):
    """`listen`, with these for Recorder's port and the spare one."""

    def listen(usual, spare, **options):
        monkeypatch.setattr("quietbore.sources.listener.RDA_PORT", usual)
        monkeypatch.setattr("quietbore.sources.listener.SPARE_RDA_PORT", spare)
        return quietbore.listen(port=usual, **options)

    return listen


@contextlib.contextmanager
def other_program(state):
    """The port of a Recorder that is absent, idle or monitoring, or of something else."""
    if state == "monitoring":
        with serving(RdaAmplifier(scan_playback(5, 2))) as amplifier:
            yield port_of(amplifier.url)
        return
    with socket.socket() as held, ThreadPoolExecutor(1) as pool:
        held.bind(("127.0.0.1", 0))
        if state != "absent":
            held.listen()
        if state == "not RDA":
            held.settimeout(30)
            pool.submit(say_hello, held)
        yield held.getsockname()[1]


def say_hello(server):
    with server.accept()[0] as link:
        link.sendall(struct.pack("32s", b"hello"))


@pytest.mark.parametrize("state", ["absent", "idle", "monitoring", "not RDA"])
@pytest.mark.parametrize("order", [1, -1], ids=["usual", "spare"])
def test_listen_finds_our_server_on_either_port(listen_at, state, order):
    server = server_at()
    with other_program(state) as other, ThreadPoolExecutor(1) as pool:
        chunks = pool.submit(list, listen_at(*[port_of(server.address), other][::order]))
        play(server)
    np.testing.assert_array_equal(np.vstack([c.samples for c in chunks.result()]), SAMPLES)


def test_listen_waits_for_our_server_while_recorder_sends(listen_at, monkeypatch):
    connect, server = socket.create_connection, server_at()
    ours, refusals, joined = port_of(server.address), [], threading.Event()

    def connect_once_up(address, timeout):
        if address[1] != ours:
            return connect(address, timeout)
        if len(refusals) < 5:
            refusals.append(address)
            raise ConnectionRefusedError
        link = connect(address, timeout)
        link.recv(1, socket.MSG_PEEK)
        joined.set()
        return link

    monkeypatch.setattr(socket, "create_connection", connect_once_up)
    with other_program("monitoring") as recorder, ThreadPoolExecutor(1) as pool:
        chunks = pool.submit(lambda: list(listen_at(recorder, ours)))
        assert joined.wait(30)
        play(server)
    np.testing.assert_array_equal(np.vstack([c.samples for c in chunks.result()]), SAMPLES)


def test_with_two_recordings_listen_takes_the_port_that_it_was_given(listen_at):
    usual, spare = server_at(size=17), server_at()
    with ThreadPoolExecutor(1) as pool:
        chunks = pool.submit(list, listen_at(port_of(usual.address), port_of(spare.address)))
        play(spare)
        play(usual)
    assert {len(chunk.samples) for chunk in chunks.result()} == {17}


def test_listen_never_gives_recorders_stream(listen_at):
    with other_program("monitoring") as recorder, other_program("absent") as absent:
        with pytest.raises(quietbore.QuietboreError, match="not one that Quietbore has cleaned"):
            next(quietbore.listen(port=recorder))
        with pytest.raises(quietbore.QuietboreError, match=r"has cleaned; nothing serves at"):
            next(listen_at(recorder, absent, wait=0.2))
