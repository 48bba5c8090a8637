"""Print the table in validation.md: latency, throughput and a long recording.

Name some of `latency`, `throughput` and `hour` as arguments to measure only those. It needs Linux,
two idle cores, and 4 GB in the temporary folder.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # as the command sets it

import multiprocessing
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
from tape import RATE, Tape, TapeRack

from quietbore.config.channels import ChannelSettings
from quietbore.config.setup import Setup
from quietbore.config.stream import StreamSettings
from quietbore.io.lsl_scope import THIS_MACHINE_ONLY
from quietbore.live.messages import Servers
from quietbore.live.recorder import Recorder
from quietbore.rack.connection import Connection, open_port
from quietbore.sources.rack.source import RackSource

OUTPUT_RATE = 500
STREAM = StreamSettings(lsl_name=f"benchmark-{os.getpid()}", rda_port=0)
SPAWN = multiprocessing.get_context("spawn")


def record(rack, folder, seconds, should_continue=lambda _: True):
    setup = Setup(ChannelSettings(rack.tape.names), stream=STREAM)
    with Connection(open_port(rack.url)) as connection:
        recorder = Recorder(
            RackSource(connection, setup), setup, folder / "a.vhdr", True, servers=Servers(lsl=True)
        )
        diagnostics = recorder.run(seconds, should_continue)
    assert not any(span.reason == "missing" for span in diagnostics.bad), diagnostics.warnings
    assert diagnostics.decisions["runs"] and diagnostics.decisions["pulse"]["components_removed"]


def inlet(pipe, name, count):
    """Send back the time at which each cleaned sample came."""
    import pylsl

    source = pylsl.StreamInlet(pylsl.resolve_byprop("name", name, timeout=300)[0], recover=False)
    source.open_stream()
    pipe.send(None)
    times = []
    while len(times) < count:
        source.pull_sample()
        times.append(time.perf_counter())
    source.close_stream()
    pipe.send(times)


def latency(folder, channels=64, seconds=60):
    (folder / "lsl.cfg").write_text(THIS_MACHINE_ONLY)
    os.environ["LSLAPICFG"] = str(folder / "lsl.cfg")
    count = seconds * OUTPUT_RATE - 10
    ours, theirs = SPAWN.Pipe()
    with TapeRack(Tape.of(channels, seconds), seconds, paced=True) as rack:
        SPAWN.Process(target=inlet, args=(theirs, STREAM.lsl_name, count), daemon=True).start()

        def should_continue(_):
            if not rack.playing:
                ours.recv()
                rack.play()
            return True

        stolen = psutil.cpu_times().steal
        record(rack, folder, seconds, should_continue)
        stolen = psutil.cpu_times().steal - stolen
        sent = rack.sent_times()[:: RATE // OUTPUT_RATE][:count]
    delays = 1000 * (ours.recv() - sent)
    median, most, worst = np.quantile(delays, [0.5, 0.99, 1])
    print(
        f"| latency, {channels} channels | median {median:.1f} ms, 99th percentile {most:.1f} ms, "
        f"longest {worst:.0f} ms; the hypervisor took {stolen:.1f} s of the cores |"
    )


def throughput(folder, channels=256, seconds=60):
    cores, began = sorted(os.sched_getaffinity(0)), []
    with TapeRack(Tape.of(channels, seconds), seconds, cleaned=folder / "a.eeg") as rack:

        def should_continue(_):
            if not rack.playing:
                for process in recorders(rack):
                    for thread in process.threads():
                        os.sched_setaffinity(thread.id, cores[:1])
                os.sched_setaffinity(rack.pid, cores[1:])
                began.append(time.perf_counter())
                rack.play()
            return True

        record(rack, folder, seconds, should_continue)
        speed = seconds / (time.perf_counter() - began[0])
    for process in recorders(rack):
        os.sched_setaffinity(process.pid, cores)
    print(f"| {channels} channels on one core | {speed:.1f} times real time |")


def hour(folder, channels=32, seconds=3600):
    tape, megabytes, began = Tape.of(channels, 60), [], time.perf_counter()
    with TapeRack(tape, seconds, cleaned=folder / "a.eeg") as rack:

        def should_continue(recorded):
            if not rack.playing:
                rack.play()
            if recorded >= 20 * len(megabytes):
                megabytes.append(sum(each.memory_info().rss for each in recorders(rack)) / 1e6)
            return True

        record(rack, folder, seconds, should_continue)
    speed, wrong = seconds / (time.perf_counter() - began), 0
    with (folder / "a_raw.eeg").open("rb") as raw:
        for _ in range(seconds // 60):
            counts = np.fromfile(raw, "<f4", tape.counts.size).reshape(tape.counts.shape)
            wrong += np.any(counts != tape.counts, axis=1).sum()
    assert (folder / "a.eeg").stat().st_size == 4 * channels * OUTPUT_RATE * seconds
    early, late = (np.median(each) for each in np.array_split(megabytes, 6)[::5])
    print(
        f"| {seconds // 60} minutes of {channels} channels | {speed:.0f} times real time; "
        f"{wrong} of {seconds * RATE:,} samples lost or changed; "
        f"{early:.0f} MB in the first sixth, {late:.0f} MB in the last |"
    )


def recorders(rack):
    """This process and those that clean for it."""
    me = psutil.Process()
    return [me, *(each for each in me.children(recursive=True) if each.pid != rack.pid)]


if __name__ == "__main__":
    print("| at 8 kHz | measured |\n| --- | --- |")
    for measure in latency, throughput, hour:
        if measure.__name__ in sys.argv or len(sys.argv) == 1:
            with tempfile.TemporaryDirectory() as scratch:
                measure(Path(scratch))
            sys.stdout.flush()
