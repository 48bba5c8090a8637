"""Print the table in validation.md: latency, throughput and a long recording.

Name some of `latency`, `amplifier`, `throughput` and `hour` as arguments to measure only those.
It needs Linux, two idle cores, and 4 GB in the temporary folder.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # as the command sets it

import contextlib
import functools
import multiprocessing
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
from tape import RATE, Tape, TapeRack, TapeRecorder

from quietbore.config.channels import ChannelSettings
from quietbore.config.output import OutputSettings
from quietbore.config.setup import Setup
from quietbore.config.stream import StreamSettings
from quietbore.core.block import Block
from quietbore.dsp.decimate import Decimator
from quietbore.dsp.low_latency import live_look_ahead, low_latency_decimator
from quietbore.io.lsl_scope import THIS_MACHINE_ONLY
from quietbore.live.messages import Servers
from quietbore.live.recorder import Recorder
from quietbore.pipeline.stages import amplifier_chain, live_chain
from quietbore.protocol.decoder import FrameDecoder
from quietbore.rack.connection import Connection, open_port
from quietbore.sources.amplifier.address import link_to
from quietbore.sources.amplifier.source import AmplifierSource, wait_for_montage
from quietbore.sources.rack.source import RackSource

OUTPUT_RATE = 500
SETTLED_SECONDS = 12  # by which every stage is at work; latency is taken from then on
STREAM = StreamSettings(lsl_name=f"benchmark-{os.getpid()}", rda_port=0)
SPAWN = multiprocessing.get_context("spawn")


def decimation_alone(layout, setup):
    """The floor of latency: the link, both processes and LSL, with no cleaning."""
    return low_latency_decimator(layout.rate, OUTPUT_RATE)


def record(rack, folder, seconds, should_continue, output=None, chain=live_chain, **options):
    setup = Setup(
        ChannelSettings(rack.tape.names), output=output or OutputSettings(), stream=STREAM
    )
    with contextlib.ExitStack() as links:
        if isinstance(rack, TapeRecorder):
            link = links.enter_context(link_to(rack.url.replace("socket", "rda"), STREAM))
            source = AmplifierSource(link, wait_for_montage(link, print, lambda: True), setup)
            chain = functools.partial(amplifier_chain, source.montage.voltages)
        else:
            source = RackSource(links.enter_context(Connection(open_port(rack.url))), setup)
        recorder = Recorder(
            source,
            setup,
            folder / "a.vhdr",
            True,
            chain=chain,
            wait_for_cleaning=True,
            **{"servers": Servers(lsl=True), **options},
        )
        diagnostics = recorder.run(seconds, should_continue)
    assert not any(span.reason == "missing" for span in diagnostics.bad), diagnostics.warnings
    if chain is decimation_alone:
        return
    found = diagnostics.decisions
    assert found["runs"]
    assert found["loops"]["used"] if "loops" in found else found["pulse"]["components_removed"]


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


def timed(rack, folder, seconds, output, chain, **options):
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
        record(rack, folder, seconds, should_continue, output, chain, **options)
        return rack.sent_times(), np.array(ours.recv()), psutil.cpu_times().steal - stolen


def processing(rack, folder, seconds, setting=(), chain=live_chain, **options):
    """For each cleaned sample, the time from the packet that completes it. And the time stolen."""
    output, rate = OutputSettings(**dict(setting)), rack.tape.rate
    sent, came, stolen = timed(rack, folder, seconds, output, chain, **options)
    ahead = live_look_ahead(rate, OUTPUT_RATE, low_latency=output.low_latency)
    return came - sent[ahead :: rate // OUTPUT_RATE][: len(came)], ahead / rate, stolen


def described(delays, stolen):
    median, most = 1000 * np.quantile(delays[SETTLED_SECONDS * OUTPUT_RATE :], [0.5, 0.99])
    return (
        f"median {median:.1f} ms, 99th percentile {most:.1f} ms; "
        f"longest from the start {1000 * delays.max():.0f} ms; "
        f"the hypervisor took {stolen:.1f} s of the cores"
    )


def spin():
    while True:
        pass


@contextlib.contextmanager
def busy_core():
    process = multiprocessing.get_context("fork").Process(target=spin, daemon=True)
    process.start()
    try:
        yield
    finally:
        process.kill()
        process.join()


def latency(folder, channels=64, seconds=32):
    """The filter's look-ahead, which is its group delay at 10 Hz, and all that comes after it."""
    tape, low = Tape.of(channels, seconds), {"low_latency": True}
    for name, setting, chain, load in (
        ("default", {}, live_chain, contextlib.nullcontext),
        ("low latency", low, live_chain, contextlib.nullcontext),
        ("low latency, decimation alone", low, decimation_alone, contextlib.nullcontext),
        ("low latency, one core busy", low, live_chain, busy_core),
    ):
        with load():
            rack = TapeRack(tape, seconds, paced=True)
            delays, filtering, stolen = processing(rack, folder, seconds, setting, chain)
        what = f"{channels} channels, {name} (filter {1000 * filtering:.1f} ms)"
        print(f"| latency, {what} | {described(filtering + delays, stolen)} |", flush=True)


def amplifier(folder, channels=64, seconds=22, rate=5000):
    """Neither the filter's wait for input counts, nor the wait for a packet to fill."""
    tape = Tape.of(channels, seconds, rate)
    for name, kind, packet in (
        ("rack", TapeRack, 5),
        ("RDA", TapeRecorder, 5),
        ("RDA", TapeRecorder, 100),
    ):
        rack = kind(tape, seconds, paced=True, packet=packet)
        delays, _, stolen = processing(rack, folder, seconds)
        what = f"{name} at {rate / 1000:g} kHz, in packets of {1000 * packet / rate:g} ms"
        print(f"| processing, {what} | {described(delays, stolen)} |", flush=True)


def floor(tape):
    """The speed, in times real time, of decoding a tape and decimating it, and nothing else."""
    decoder, decimator = FrameDecoder(len(tape.names)), Decimator(RATE, OUTPUT_RATE)
    Decimator(RATE, OUTPUT_RATE).process(Block.of(0, np.zeros((RATE, 1))))  # loads the kernel
    start, began = 0, time.process_time()
    for packet in tape.packets(RATE // 10, len(tape.frames)):
        counts = decoder.feed(packet).corrected
        decimator.process(Block.of(start, counts.astype(float)))
        start += len(counts)
    return start / RATE / (time.process_time() - began)


def throughput(folder, channels=256, seconds=30, loops=5):
    cores, began = sorted(os.sched_getaffinity(0)), []
    tape = Tape.of(channels, seconds, loops=loops)
    with TapeRack(tape, seconds, cleaned=folder / "a.eeg") as rack:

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
    print(
        f"| {channels} channels with {loops} loops, on one core | {speed:.1f} times real time; "
        f"decoding and decimating alone, {floor(tape):.0f} times |"
    )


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
