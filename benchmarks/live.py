"""Print the table in validation.md: latency, throughput and a long recording.

Name some of `latency`, `amplifier`, `throughput` and `hour` as arguments to measure only those.
It needs Linux, two idle cores, and 4 GB in the temporary folder.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # as the command sets it

import contextlib
import functools
import math
import multiprocessing
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
from tape import RATE, Tape, TapeRack, TapeRecorder

from quietbore.config.channels import ChannelSettings
from quietbore.config.setup import Setup
from quietbore.config.stream import StreamSettings
from quietbore.dsp.decimate import REACH
from quietbore.io.lsl_scope import THIS_MACHINE_ONLY
from quietbore.live.messages import Servers
from quietbore.live.recorder import Recorder
from quietbore.pipeline.stages import amplifier_chain, live_chain
from quietbore.rack.connection import Connection, open_port
from quietbore.sources.amplifier.address import link_to
from quietbore.sources.amplifier.source import AmplifierSource, wait_for_montage
from quietbore.sources.rack.source import RackSource

OUTPUT_RATE = 500
STREAM = StreamSettings(lsl_name=f"benchmark-{os.getpid()}", rda_port=0)
SPAWN = multiprocessing.get_context("spawn")


def record(rack, folder, seconds, should_continue=lambda _: True):
    setup = Setup(ChannelSettings(rack.tape.names), stream=STREAM)
    with contextlib.ExitStack() as links:
        if isinstance(rack, TapeRecorder):
            link = links.enter_context(link_to(rack.url.replace("socket", "rda"), STREAM))
            source = AmplifierSource(link, wait_for_montage(link, print, lambda: True), setup)
            chain = functools.partial(amplifier_chain, source.montage.voltages)
        else:
            source = RackSource(links.enter_context(Connection(open_port(rack.url))), setup)
            chain = live_chain
        recorder = Recorder(
            source,
            setup,
            folder / "a.vhdr",
            True,
            servers=Servers(lsl=True),
            chain=chain,
            wait_for_cleaning=True,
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


def timed(rack, folder, seconds):
    """When each input sample was sent, when each cleaned one came, and the seconds stolen."""
    (folder / "lsl.cfg").write_text(THIS_MACHINE_ONLY)
    os.environ["LSLAPICFG"] = str(folder / "lsl.cfg")
    ours, theirs = SPAWN.Pipe()
    arguments = theirs, STREAM.lsl_name, seconds * OUTPUT_RATE - 30
    SPAWN.Process(target=inlet, args=arguments, daemon=True).start()

    def should_continue(_):
        if not rack.playing:
            ours.recv()
            rack.play()
        return True

    with rack:
        stolen = psutil.cpu_times().steal
        record(rack, folder, seconds, should_continue)
        return rack.sent_times(), np.array(ours.recv()), psutil.cpu_times().steal - stolen


def described(delays, stolen):
    median, most, worst = 1000 * np.quantile(delays, [0.5, 0.99, 1])
    return (
        f"median {median:.1f} ms, 99th percentile {most:.1f} ms, longest {worst:.0f} ms; "
        f"the hypervisor took {stolen:.1f} s of the cores"
    )


def latency(folder, channels=64, seconds=60):
    rack = TapeRack(Tape.of(channels, seconds), seconds, paced=True)
    sent, came, stolen = timed(rack, folder, seconds)
    delays = came - sent[:: RATE // OUTPUT_RATE][: len(came)]
    print(f"| latency, {channels} channels | {described(delays, stolen)} |")


def amplifier(folder, channels=64, seconds=40, rate=5000):
    """From the packet that completes a cleaned sample, so that neither wait for input counts."""
    tape, step = Tape.of(channels, seconds, rate), rate // OUTPUT_RATE
    for name, kind, packet in (
        ("rack", TapeRack, 5),
        ("RDA", TapeRecorder, 5),
        ("RDA", TapeRecorder, 100),
    ):
        sent, came, stolen = timed(kind(tape, seconds, paced=True, packet=packet), folder, seconds)
        delays = came - sent[math.ceil(REACH * step) :: step][: len(came)]
        what = f"{name} at {rate / 1000:g} kHz, in packets of {1000 * packet / rate:g} ms"
        print(f"| processing, {what} | {described(delays, stolen)} |")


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
    for measure in latency, amplifier, throughput, hour:
        if measure.__name__ in sys.argv or len(sys.argv) == 1:
            with tempfile.TemporaryDirectory() as scratch:
                measure(Path(scratch))
            sys.stdout.flush()
