"""LSL, RDA and the Python API, each read by a client and held against the cleaned file."""

import functools
import gzip
import importlib.util
import json
import re
import socket
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from scipy import signal

import quietbore
from quietbore.config.channels import ChannelSettings
from quietbore.config.rack import RackSettings
from quietbore.config.setup import Setup
from quietbore.config.stream import StreamSettings
from quietbore.core.block import Block
from quietbore.core.clock import SampleClock
from quietbore.core.layout import Layout
from quietbore.dsp.low_pass import causal_delay
from quietbore.io.lsl_scope import THIS_MACHINE_ONLY
from quietbore.live.messages import Servers
from quietbore.outputs.markers import MarkerEncoder, bad_ranges
from quietbore.outputs.rda import RdaServer
from quietbore.util.errors import QuietboreError
from support.live import Cable, marked, marks, record, scan

NAMES = ["E1", "E2", "E3", "ECG"]
ANY_PORT = StreamSettings(rda_port=0)


def with_clients(folder, serve, setup, *connects, script=None, pause=0.0, seconds=8, source=None):
    """Record, once each of `connects` has connected and given a function that reads."""
    told, readers = [], []
    with ThreadPoolExecutor(len(connects)) as pool:

        def should_continue(seconds):
            if not readers:
                readers.extend(pool.submit(connect("\n".join(told))) for connect in connects)
            return True

        cable = Cable(source or scan(), script, pause)
        result = record(folder, cable, seconds, setup, should_continue, told, servers=serve)
        return result, [reader.result(30) for reader in readers]


def rda_port(told):
    return int(re.search(r"RDA: 127\.0\.0\.1:(\d+)", told)[1])


@pytest.fixture
def systole():
    """Its RDA client, without the plotting and data libraries that the package brings."""
    path = Path(sys.prefix, "peers", "systole", "recording.py")
    if not path.exists():
        pytest.skip("systole is not installed; `make test` does that")
    spec = importlib.util.spec_from_file_location("systole_recording", path)
    module = importlib.util.module_from_spec(spec)
    absent = ("pandas", "systole", "systole.detection", "systole.plots")
    with mock.patch.dict(sys.modules, dict.fromkeys(absent, mock.MagicMock())):
        spec.loader.exec_module(module)
    return module


def test_systole_and_listen_get_the_cleaned_file_while_another_client_dies(
    tmp_path, systole, capsys
):
    def theirs(told):
        client = systole.BrainVisionExG("127.0.0.1", sfreq=500, port=rda_port(told))
        client.con.recv(1, socket.MSG_PEEK)  # it has been accepted

        def read():
            with client.con:
                return client.read(7)

        return read

    def ours(told):
        return functools.partial(list, quietbore.listen(port=rda_port(told)))

    def dying(told):
        link = socket.create_connection(("127.0.0.1", rda_port(told)))
        return lambda: (link.recv(100), link.close())

    script = {5200: lambda cable: cable.unplug(0.1, 1600)}
    result, (got, chunks, _) = with_clients(
        tmp_path, Servers(rda=True), Setup(stream=ANY_PORT), theirs, ours, dying, script=script
    )
    cleaned = result.cleaned.get_data() * 1e6
    assert list(got) == NAMES
    np.testing.assert_allclose([got[name][:3500] for name in NAMES], cleaned[:, :3500], rtol=1e-6)
    printed = capsys.readouterr().out
    assert "Marker Trigger of type Scanner" in printed
    assert "Overflow" not in printed

    assert (chunks[0].names, chunks[0].rate) == (tuple(NAMES), 500)
    np.testing.assert_allclose(np.vstack([chunk.samples for chunk in chunks]).T, cleaned, rtol=1e-6)
    starts = np.cumsum([0, *(len(chunk.samples) for chunk in chunks)])
    triggers = [
        start + row
        for start, chunk in zip(starts, chunks, strict=False)
        for row, text in chunk.markers
        if text == "Scanner/Trigger"
    ]
    assert triggers == [at for at, _ in marks(result.cleaned, "Scanner/Trigger")]
    bad = np.concatenate([chunk.bad for chunk in chunks])
    assert bad[marked(result.cleaned, "BAD_missing/")].all()
    assert bad[510:1000].all()  # the first volume, which nothing can correct


def test_the_example_in_the_manual_gives_feedback(tmp_path, capsys):
    page = (Path(__file__).parents[2] / "docs/how-to/stream.md").read_text(encoding="utf-8")
    example = re.search(r"```python\n(.*?)```", page, re.DOTALL)[1]
    source = scan(22, pulse=False)  # with three channels, its residue would count as alpha
    setup = Setup(ChannelSettings(tuple(source.names)), stream=ANY_PORT)
    assert "listen()" in example

    def script(told):
        return lambda: exec(example.replace("listen()", f"listen(port={rda_port(told)})"), {})

    with_clients(tmp_path, Servers(rda=True), setup, script, seconds=20, source=source)
    levels = [float(text) for text in re.findall(r"alpha (\S+) µV", capsys.readouterr().out)]
    brain = source.clean[20_000 - 1000 * len(levels) : 20_000, source.names.index("O1")]
    true = np.sqrt(signal.welch(brain, 1000, "boxcar", 1000)[1][8:13].sum())
    assert len(levels) > 7
    assert np.sqrt(np.mean(np.square(levels))) == pytest.approx(true, rel=0.2)


def test_listen_tells_bad_samples_from_good_even_if_it_joins_late():
    server = RdaServer(Layout(500, ("Cz",), (0,)), ANY_PORT, print)
    flags = np.repeat(np.uint16([2, 0, 128, 130, 0]), [700, 150, 10, 40, 100])
    encoder, port = MarkerEncoder(500), int(server.address.partition(":")[2])
    with ThreadPoolExecutor(1) as pool:
        for start in range(0, 1000, 50):
            if start == 100:
                chunks = pool.submit(list, quietbore.listen(port=port))
            block = Block(start, np.zeros((50, 1)), flags[start : start + 50])
            server.send(block, encoder.markers(block, bad_ranges(block, uncorrected=False)), 0, 0)
        server.close()
    bad = np.concatenate([chunk.bad for chunk in chunks.result()])
    np.testing.assert_array_equal(bad, flags[100:] != 0)


def test_a_client_that_stops_reading_is_dropped_and_holds_nobody_up(monkeypatch):
    monkeypatch.setattr("quietbore.outputs.rda.BACKLOG_BYTES", 100_000)
    warnings = []
    settings = StreamSettings(rda_port=0, rda_block_samples=10_000)
    server = RdaServer(Layout(500, ("Cz",), (0,)), settings, warnings.append)
    host, port = server.address.split(":")
    with socket.create_connection((host, int(port))) as link:
        link.recv(1)
        for _ in range(400):
            server.send(Block.of(0, np.zeros((20_000, 1))), [], 0, 0)
        server.close()
    (warning,) = warnings
    assert "stopped reading, and was dropped" in warning


def test_a_port_in_use_is_refused_before_any_file_is_made(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        setup = Setup(stream=StreamSettings(rda_port=port))
        with pytest.raises(QuietboreError, match=f"cannot serve RDA on 127.0.0.1:{port}"):
            record(tmp_path, Cable(scan()), setup=setup, servers=Servers(rda=True))
        assert not list(tmp_path.iterdir())
        threading.Thread(target=lambda: taken.accept()[0].close()).start()
        with pytest.raises(QuietboreError, match="broke off"):
            quietbore.listen(port=port)


def test_mne_lsl_gets_the_cleaned_file_with_its_markers_and_channels(tmp_path, monkeypatch):
    (tmp_path / "lsl.cfg").write_text(THIS_MACHINE_ONLY)
    monkeypatch.setenv("LSLAPICFG", str(tmp_path / "lsl.cfg"))
    from mne_lsl import lsl

    def reader(name, count):
        def connect(told):
            (found,) = lsl.resolve_streams(timeout=20, name=name)
            inlet = lsl.StreamInlet(found, recover=False)
            inlet.open_stream(20)
            info = inlet.get_sinfo(20)

            def read():
                values, stamps = [], []
                while not count(values):
                    chunk, times = inlet.pull_chunk(timeout=0.05)
                    values += np.array(chunk).tolist()
                    stamps += times.tolist()
                inlet.close_stream()
                return info, values, np.array(stamps)

            return read

        return connect

    name, began = f"test-{tmp_path.parent.name}-{time.time_ns()}", lsl.local_clock()
    eeg = reader(name, lambda values: len(values) >= 3900)
    markers = reader(f"{name}-Markers", lambda values: values.count(["Scanner/Trigger"]) == 7)
    setup = Setup(stream=StreamSettings(lsl_name=name))
    result, ((info, samples, stamps), (marker_info, texts, times)) = with_clients(
        tmp_path, Servers(lsl=True), setup, eeg, markers, pause=0.008
    )
    assert "on this machine only" in result.told
    assert (info.stype, info.sfreq, marker_info.stype, marker_info.sfreq) == (
        "EEG",
        500,
        "Markers",
        0,
    )
    assert info.get_channel_names() == NAMES
    assert info.get_channel_types() == ["EEG", "EEG", "EEG", "ECG"]
    assert set(info.get_channel_units()) == {"microvolts"}
    cleaned = result.cleaned.get_data().T * 1e6
    np.testing.assert_allclose(samples, cleaned[: len(samples)], rtol=1e-6)
    assert began < stamps[0] < stamps[-1] < lsl.local_clock()
    assert (np.diff(stamps) > 0).all()
    triggers = times[[text == ["Scanner/Trigger"] for text in texts]]
    np.testing.assert_allclose(triggers, stamps[500:3501:500], atol=1e-4)
    assert ["BAD_gradient/start"] in texts


def test_stamps_follow_the_samples_and_not_their_arrival():
    rng, clock = np.random.default_rng(0), SampleClock(8000)
    taken = 100 + np.arange(0, 60 * 8000, 8) / 8000 * (1 + 50e-6)
    errors = []
    for number, arrived in enumerate(taken + rng.exponential(0.005, len(taken))):
        clock.observe(8 * number, arrived)
        errors.append(clock.time_of(8 * number) - taken[number])
    assert np.abs(errors[1000:]).max() < 0.0003


@pytest.mark.parametrize("hertz", [10, 40, 100])
def test_the_delay_taken_off_the_stamps_is_the_low_pass_filters(hertz):
    sections = signal.butter(8, hertz, fs=500, output="sos")
    phase = np.angle(signal.sosfreqz(sections, [0.01], fs=500)[1][0])
    assert causal_delay(hertz, 500) == pytest.approx(-phase / (2 * np.pi * 0.01), rel=1e-3)


@pytest.mark.parametrize(("oximeter", "source"), [("none", "ECG"), ("nonin_7", "Pleth")])
def test_physio_files(tmp_path, oximeter, source):
    result = record(tmp_path, Cable(scan()), 4, Setup(rack=RackSettings(oximeter=oximeter)))
    described = json.loads((tmp_path / "a_physio.json").read_text())
    assert described["Columns"] == ["cardiac", "trigger"]
    assert (described["SamplingFrequency"], described["StartTime"]) == (500, -1)
    with gzip.open(tmp_path / "a_physio.tsv.gz", "rt") as table:
        cardiac, trigger = np.genfromtxt(table, missing_values="n/a").T
    assert np.flatnonzero(trigger).tolist() == [500, 1000, 1500]
    wanted = result.cleaned.get_data(source)[0] * (1e6 if source == "ECG" else 1)
    np.testing.assert_allclose(cardiac[500:1900], wanted[500:1900], atol=0.02)
    assert np.isnan(cardiac[0]) == (source == "Pleth")
