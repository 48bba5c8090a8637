"""Recording from a virtual rack whose cable does as a test says."""

import functools
import os
import time
from types import SimpleNamespace

import mne
import numpy as np

from quietbore.config.setup import Setup
from quietbore.core.stage import Pipeline, Stage
from quietbore.live.recorder import Recorder
from quietbore.outputs.rda import RdaServer
from quietbore.pipeline.stages import live_chain
from quietbore.protocol.frames import MICROVOLTS_PER_COUNT
from quietbore.rack.connection import Connection
from quietbore.sources.rack.source import RackSource
from quietbore.util.errors import QuietboreError
from quietbore.util.log import log_beside
from quietbore_sim.rack.mcu import start_mcu
from quietbore_sim.rack.modelled import ModelledCore
from quietbore_sim.rack.rack import VirtualRack
from quietbore_sim.rack.sources import ScanSource
from quietbore_sim.scan import Run, simulate_scan

RATE, STEP = 1000, 8


@functools.cache
def scan(seconds=12, channels=4, pulse=True):
    runs = (Run(start=1, volumes=seconds - 2),)
    return simulate_scan(seconds=seconds, rate=RATE, channels=channels, runs=runs, pulse=pulse)


class Cable:
    """A port on a virtual rack that takes STEP samples at each read.

    `script` maps a sample to what happens to the cable there. After a reset, the subject goes
    on by a sample at each read until the rack runs again.
    """

    def __init__(self, signal, script=None, pause=0.0):
        self.source, self.script, self.pause = ScanSource(signal), dict(script or {}), pause
        self.position = 0
        self.damage = None  # changes the next bytes
        self.rack = self._new_rack()
        self._plugged_at = None

    def reset_fpga(self):
        self.rack = self._new_rack()

    def unplug(self, seconds, samples):
        """The rack goes on for `samples`, which are lost."""
        self._plugged_at = time.monotonic() + seconds
        self._acquire(samples)
        self.rack.output.clear()

    def read(self, size, /):
        for at in [at for at in self.script if at <= self.position]:
            self.script.pop(at)(self)
        self.open()
        if self.position and not self.rack.running:
            self.position += 1
        if self.rack.running and not self.rack.output:
            self._acquire(STEP)
        data, damage, self.damage = bytes(self.rack.output), self.damage, None
        self.rack.output.clear()
        time.sleep(self.pause if data else 0.001)
        return damage(data) if damage else data

    def write(self, data, /):
        self.open()
        self.rack.command(data)

    def open(self):
        if self._plugged_at and time.monotonic() < self._plugged_at:
            raise OSError("no such device")

    def close(self):
        pass

    def _acquire(self, count):
        stop = min(self.position + count, self.source.length)
        if stop > self.position:
            self.rack.acquire(self.source.read(self.position, stop))
            self.position = stop

    def _new_rack(self):
        inputs, mcu = len(self.source.names), start_mcu(prefer_micropython=False)
        rack = VirtualRack(rate=RATE, inputs=inputs, core=ModelledCore(), mcu=mcu)
        rack.mcu_inputs.finger = self.source.finger
        return rack


def record(
    folder, cable, seconds=10, setup=None, should_continue=lambda _: True, told=None, **options
):
    """The diagnostics, what the operator was told, and both files."""
    told = [] if told is None else told
    connection, setup = Connection(cable), setup or Setup()
    recorder = Recorder(
        RackSource(connection, setup),
        setup,
        folder / "a.vhdr",
        options.pop("overwrite", False),
        notify=lambda label, text: told.append(f"{label}: {text}"),
        wait_for_cleaning=options.pop("wait_for_cleaning", True),  # scripts count on its pace
        **options,
    )
    with log_beside(folder / "a.vhdr"):
        diagnostics = recorder.run(seconds, should_continue)
    raw, cleaned = read(folder / "a_raw.vhdr"), read(folder / "a.vhdr")
    return SimpleNamespace(
        recorder=recorder,
        connection=connection,
        diagnostics=diagnostics,
        told="\n".join(told),
        raw=raw,
        cleaned=cleaned,
        counts=np.rint(raw.get_data().T * 1e6 / MICROVOLTS_PER_COUNT),
    )


def read(path):
    return mne.io.read_raw(path, verbose="error")


def marks(recording, text):
    """The first sample and the length of each such marker."""
    rate, found = recording.info["sfreq"], recording.annotations
    if text.startswith("BAD_") and text.endswith("/"):  # a file repeats the type as description
        text += text.removesuffix("/")
    text = text.replace("=", "\N{FULLWIDTH EQUALS SIGN}")
    return [
        (round(onset * rate), round(duration * rate))
        for onset, duration, each in zip(
            found.onset, found.duration, found.description, strict=True
        )
        if each == text
    ]


def marked(recording, text):
    mask = np.zeros(recording.n_times, bool)
    for first, length in marks(recording, text):
        mask[first : first + length] = True
    return mask


class FaultInjector(Stage):
    """Calls `happen` when it has seen four seconds. A new one starts counting again."""

    def __init__(self, happen):
        self._happen = happen

    def process(self, block, *, final=False):
        if block.start <= 4 * RATE < block.stop:
            self._happen()
        return block


def chain_with(happen, layout, setup):
    return Pipeline([FaultInjector(happen), live_chain(layout, setup)])


def empty_chain_unless(path, layout, setup):
    """The process dies if `path` exists."""
    if path.exists():
        os._exit(3)
    return Pipeline([])


def chain_after(gate, layout, setup):
    wait_for(gate)
    return Pipeline([])


def divide_by_zero():
    return 1 / 0


def wait_for(path):
    while not path.exists():
        time.sleep(0.01)


class BrokenAtTheEnd(Pipeline):
    def diagnostics(self):
        raise KeyError("at the end")


def broken_chain(when, layout, setup):
    """It is called in the cleaning process, so it can break that process's outlet too."""
    if when == "outlet":
        RdaServer.send = lambda *_: divide_by_zero()
        return live_chain(layout, setup)
    if when == "start":
        raise KeyError("at the start")
    if when == "setup":
        raise QuietboreError("the filter is gone")
    return BrokenAtTheEnd([])
