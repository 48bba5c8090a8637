"""Recording from a rack: the raw samples as they come, and the cleaned stream."""

from __future__ import annotations

import contextlib
import math
import queue
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from quietbore.config.setup import Setup
from quietbore.core.block import Block
from quietbore.core.diagnostics import Diagnostics
from quietbore.core.events import Kind
from quietbore.core.flags import FLAG_DTYPE
from quietbore.core.layout import Layout, find_layout
from quietbore.live.disk import DiskWatch, duration
from quietbore.live.files import RecordedFiles, bytes_per_second, check_names, recorded_paths
from quietbore.live.messages import Job, Parcel, Serve
from quietbore.live.process import CleaningProcess
from quietbore.live.writer import Raw, Scribe
from quietbore.pipeline.stages import Chain, live_chain
from quietbore.rack.acquisition import RackInfo
from quietbore.rack.connection import Connection, LinkLost
from quietbore.rack.health import adc_faults, describe_clock, leads_off, mcu_warnings
from quietbore.sources.rack.capture import Capture
from quietbore.sources.rack.faults import Watch
from quietbore.util.atomic import check_free
from quietbore.util.errors import QuietboreError
from quietbore.util.runtime import low_latency

STATUS_SECONDS = 0.1
SHOWN_ALERTS = 6

Tell = Callable[[str, str], None]  # a label, and a sentence for the operator


def rack_layout(rack: RackInfo, setup: Setup) -> Layout:
    """The channels that the setup names, or else all that are connected, with the ECG last."""
    if not rack.channels:
        raise QuietboreError("no ADC answers the rack; `quietbore doctor` can tell more")
    names = setup.channels.names or (*(f"E{n}" for n in range(1, rack.channels)), "ECG")
    return find_layout(rack.rate, names, setup.channels.roles())


class Recorder:
    """One recording. Creating it checks the settings and the file names, and writes nothing.

    This thread reads the rack, others write the files, and another process cleans and serves.
    """

    def __init__(
        self,
        connection: Connection,
        setup: Setup,
        output: Path,
        overwrite: bool,
        *,
        serve: Serve | None = None,
        tell: Tell = lambda label, text: None,
        chain: Chain = live_chain,
    ) -> None:
        check_free(recorded_paths(output), overwrite=overwrite)
        self._connection, self._output, self._overwrite = connection, output, overwrite
        self._rack = RackInfo.prepare(connection, setup.rack, len(setup.channels.names))
        self.layout = rack_layout(self._rack, setup)
        check_names(self.layout, setup)
        step = self._rack.microvolts_per_count
        self._job, self._tell = Job(self.layout, setup, step, serve or Serve(), chain), tell
        self._unsaid: queue.SimpleQueue[str] = queue.SimpleQueue()
        self._alerts: list[str] = []
        self._length, self._limit = 0, math.inf
        self.failure = ""  # why the files could not take the whole recording
        self.triggers: list[float] = []  # in seconds, like `beats`, once it has run
        self.beats: list[float] = []

    @property
    def seconds(self) -> float:
        return self._length / self.layout.rate

    def run(self, seconds: float | None, carry_on: Callable[[float], bool]) -> Diagnostics:
        """Record for `seconds`, or until `carry_on`, given the seconds so far, says no.

        If it has to end early, what has arrived is saved, and the diagnostics say so.
        """
        layout, setup, warn = self.layout, self._job.setup, self._unsaid.put
        self._limit = math.inf if seconds is None else round(seconds * layout.rate)
        disk = DiskWatch(self._output.parent, bytes_per_second(layout, setup), warn)
        disk.demand(seconds)
        with contextlib.ExitStack() as running:
            # A terminal that is paused must not pause the recording.
            self._voice = running.enter_context(ThreadPoolExecutor(1, "voice"))
            self._cleaning = CleaningProcess(self._job, lambda each: self._scribe.put(each), warn)
            running.callback(self._cleaning.close)
            self._introduce(disk)
            running.enter_context(low_latency())
            urgent = self._job.serve.lsl or self._job.serve.rda
            self._capture = Capture(
                self._connection, self._rack, layout, setup, warn, urgent=urgent
            )
            step = self._rack.microvolts_per_count
            files = RecordedFiles(self._output, layout, setup, step, overwrite=self._overwrite)
            running.enter_context(files)
            self._scribe = Scribe(files, disk, self._limit)
            running.callback(self._scribe.close)
            self._watch = Watch(self._capture, layout, warn, self._scribe.put)

            self._capture.start()
            ending = self._record(carry_on)
            self._take(self._capture.stop())
            self._watch.finish()
            nothing: np.ndarray = np.zeros((0, len(layout.names)), np.int32)
            last = Block(self._length, nothing, np.zeros(0, FLAG_DTYPE), (), nothing)
            self._cleaning.put(Parcel(last, self._capture.arrived, final=True))
            cleaned = self._cleaning.finish()
            self._scribe.close()
            self._speak()
            self.failure = self._scribe.failure
            return self._conclude(files, cleaned, ending or self.failure)

    def _introduce(self, disk: DiskWatch) -> None:
        for name, address in self._cleaning.addresses.items():
            self._tell(name, address)
        channels = f"{len(self.layout.names)} channels at {self.layout.rate:g} Hz"
        self._tell("Recording", f"{channels}; Ctrl-C ends it")
        self._tell("Disk", f"room for {duration(disk.seconds_left())}")
        if (method := self._job.setup.pulse.method) in ("allen", "maglink"):
            self._tell("Note", f'pulse.method "{method}" delays the cleaned stream by up to 2 s.')

    def _record(self, carry_on: Callable[[float], bool]) -> str:
        """Returns why it ended early, if it did."""
        capture, attended = self._capture, 0.0
        while self._length < self._limit and carry_on(self.seconds):
            try:
                self._take(capture.read())
            except LinkLost as error:
                return str(error)
            if self._scribe.failure or (capture.fault and capture.due > self._limit):
                return self._scribe.failure or capture.fault
            if time.monotonic() > attended + STATUS_SECONDS:
                self._attend()
                attended = time.monotonic()
        return ""

    def _take(self, block: Block | None) -> None:
        if block is None:
            self._cleaning.catch_up()
            return
        if block.stop > self._limit:
            first = min(block.start, int(self._limit))
            block = block.split(int(self._limit) - block.start)[0]
            block = Block(first, block.samples, block.flags, block.events, block.raw)
        self._cleaning.put(Parcel(block, self._capture.arrived))
        self._scribe.put(Raw(block, self._capture.oximeter))
        self._watch.see(block)
        self._length = block.stop

    def _attend(self) -> None:
        """Do what the operator has asked, and say what has happened."""
        while not self._cleaning.requests.empty():
            self._capture.change(self._cleaning.requests.get())
        self._speak()
        if self._job.serve.monitor:
            self._cleaning.show(self._watch.status(self._alerts[-SHOWN_ALERTS:]))

    def _speak(self) -> None:
        while not self._unsaid.empty():
            self._alerts.append(f"At {self.seconds:.1f} s: {self._unsaid.get()}")
            self._voice.submit(self._tell, "Warning", self._alerts[-1])

    def _conclude(
        self, files: RecordedFiles, cleaned: Diagnostics | None, ending: str
    ) -> Diagnostics:
        layout, status = self.layout, self._capture.status
        found = Diagnostics({"clock": describe_clock(status)}, warnings=list(self._alerts))
        if ending:
            found.warnings.append(f"Recording ended early, at {self.seconds:.1f} s: {ending}.")
        triggers = [event for event in files.markers if event.kind is Kind.TRIGGER]
        found.decisions["trigger_phases_ns"] = [event.value for event in triggers]
        if changes := [event for event in files.markers if event.kind is Kind.SETTING]:
            found.decisions["changes"] = [
                {"at_s": event.index / layout.rate, "setting": event.text} for event in changes
            ]
        found.warnings += [f"{fault}." for fault in adc_faults(status)]
        found.warnings += [
            f"The lead of {name} is off." for name in leads_off(status, layout.names)
        ]
        has_oximeter = self._job.setup.rack.oximeter != "none"
        found.warnings += mcu_warnings(status, ecg=layout.ecg is not None, oximeter=has_oximeter)
        found.add(cleaned or Diagnostics(bad=files.live_bad()))
        try:
            files.finish(found)
        except OSError as error:
            self.failure = self.failure or f"the files cannot be finished ({error.strerror})"
        self.triggers, self.beats = [event.index / layout.rate for event in triggers], files.beats()
        return found
