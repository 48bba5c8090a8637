"""Recording from a source: the raw samples as they come, and the cleaned stream."""

from __future__ import annotations

import contextlib
import logging
import math
import queue
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np

from quietbore.config.setup import Setup
from quietbore.core.block import Block
from quietbore.core.diagnostics import Diagnostics
from quietbore.core.events import Kind
from quietbore.live.disk import DiskSpace, duration
from quietbore.live.files import RecordedFiles, bytes_per_second, recorded_paths
from quietbore.live.messages import Cleaned, CleanerConfig, Servers, SourceBlock
from quietbore.live.notes import Note, NotePlacer
from quietbore.live.process import CleaningProcess
from quietbore.live.writer import FileWriter
from quietbore.pipeline.stages import Chain, live_chain
from quietbore.pipeline.warm_up import warm_up_decimator
from quietbore.sources.source import Episode, Session, Source, SourceLost, truncated
from quietbore.util.atomic import check_free
from quietbore.util.errors import QuietboreError
from quietbore.util.jit import on_compiling
from quietbore.util.runtime import low_latency

STATUS_SECONDS = 0.1  # how soon the operator is answered, against work on the reading thread
SHOWN_ALERTS = 6  # on the monitor

logger = logging.getLogger(__name__)


class Recorder:
    """One recording. Creating it checks the file names, and writes nothing.

    The thread that calls `run` reads the source, others write the files, and another process
    cleans and serves.

    Parameters
    ----------
    source
        Not yet prepared or started.
    setup
        The settings at the start.
    output
        The cleaned file's header, NAME.vhdr. `recorded_paths` lists what is written beside it.
    overwrite
        Whether those files may exist.
    servers
        Which to run. By default, none.
    notify
        Takes a label and a sentence for the operator. It may block without harm to the samples.
    chain
        Makes the stages, in the cleaning process, so it must pickle.
    wait_for_cleaning
        Start the source only once cleaning is ready. Otherwise the first seconds are cleaned late.
    """

    def __init__(
        self,
        source: Source,
        setup: Setup,
        output: Path,
        overwrite: bool,
        *,
        servers: Servers | None = None,
        notify: Callable[[str, str], None] = lambda label, text: None,
        chain: Chain = live_chain,
        wait_for_cleaning: bool = False,
    ) -> None:
        check_free(recorded_paths(output), overwrite=overwrite)
        self._source, self._output, self._overwrite = source, output, overwrite
        self.layout, self._notify, self._wait = source.layout, notify, wait_for_cleaning
        self._config = CleanerConfig(
            self.layout,
            setup,
            source.scales,
            servers or Servers(),
            chain,
            source.units,
            output.name,
        )
        self._pending_warnings: queue.SimpleQueue[str] = queue.SimpleQueue()
        self._alerts: list[str] = []
        self._notes = NotePlacer(self.layout.rate)
        self._length, self._limit = 0, math.inf
        self.failure = ""  # why the files could not take the whole recording
        self.lost: SourceLost | None = None  # why the source ended it
        self.triggers: list[float] = []  # in seconds, like `beats`, once it has run
        self.beats: list[float] = []

    @property
    def seconds(self) -> float:
        return self._length / self.layout.rate

    def run(self, seconds: float | None, should_continue: Callable[[float], bool]) -> Diagnostics:
        """Record for `seconds`, or until `should_continue`, given the seconds so far, says no.

        If it has to end early, what has arrived is saved, and the diagnostics say so.
        """
        source, layout, setup = self._source, self.layout, self._config.setup
        servers, warn = self._config.servers, self._pending_warnings.put
        self._limit = math.inf if seconds is None else round(seconds * layout.rate)
        disk = DiskSpace(self._output.parent, bytes_per_second(source, setup), warn)
        disk.require(seconds)
        with contextlib.ExitStack() as running:
            # A terminal that is paused must not pause the recording.
            self._printer = running.enter_context(ThreadPoolExecutor(1, "printer"))
            self._cleaning = CleaningProcess(
                self._config, self._write, warn, self._print_compiling, wait=self._wait
            )
            running.callback(self._cleaning.close)
            if source.auxiliary:  # the writer decimates those, and must not stall to load a kernel
                with on_compiling(self._print_compiling):
                    warm_up_decimator()
            self._print_start(disk)
            running.enter_context(low_latency())
            source.prepare(Session(self._limit, servers.lsl or servers.rda, warn, self._write))
            files = RecordedFiles(self._output, source, setup, overwrite=self._overwrite)
            running.enter_context(files)
            self._writer = FileWriter(files, disk, self._limit)
            running.callback(self._writer.close)

            source.start()
            ending = self._record(should_continue)
            for block in source.stop():
                self._take(block)
            last = self._last_block()
            self._writer.put(last)
            self._cleaning.put(SourceBlock(last, time.perf_counter(), final=True))
            cleaned = self._cleaning.finish()
            self._writer.close()
            self._print_warnings()
            self.failure = self._writer.failure
            return self._finish_files(files, cleaned, ending or self.failure)

    def _write(self, item: Cleaned | Episode) -> None:
        self._writer.put(item)  # callbacks are handed out before the writer exists

    def _print_compiling(self, what: str) -> None:
        self._printer.submit(self._notify, "Compiling", what)

    def _print_start(self, disk: DiskSpace) -> None:
        for name, address in self._cleaning.addresses.items():
            self._notify(name, address)
        channels = f"{len(self.layout.names)} channels at {self.layout.rate:g} Hz"
        self._notify("Recording", f"{channels}; Ctrl-C ends it")
        self._notify("Disk", f"room for {duration(disk.seconds_left())}")
        if (method := self._config.setup.pulse.method) in ("allen", "maglink"):
            self._notify("Note", f'pulse.method "{method}" delays the cleaned stream by up to 2 s.')

    def _record(self, should_continue: Callable[[float], bool]) -> str:
        """Returns why it ended early, if it did."""
        served = 0.0
        while self._length < self._limit and should_continue(self.seconds):
            try:
                self._take(self._source.read())
            except SourceLost as error:
                self.lost = error
                return str(error)
            if self._writer.failure:
                return self._writer.failure
            if time.monotonic() > served + STATUS_SECONDS:
                self._serve_operator()
                served = time.monotonic()
        return ""

    def _take(self, block: Block | None) -> None:
        if block is None:
            self._cleaning.flush()
            return
        block = self._notes.place(truncated(block, self._limit), self._source.arrived)
        self._cleaning.put(SourceBlock(block, self._source.arrived))
        self._writer.put(block)
        self._length = block.stop

    def _last_block(self) -> Block:
        """It has no samples, but the notes that none has come after."""
        while not self._cleaning.requests.empty():
            if isinstance(request := self._cleaning.requests.get(), Note):
                self._notes.add(request)
        last = Block.of(self._length, np.zeros((0, len(self.layout.names))))
        return self._notes.place(last, math.inf)

    def _serve_operator(self) -> None:
        """Do what the operator has asked, and say what has happened."""
        while not self._cleaning.requests.empty():
            if isinstance(request := self._cleaning.requests.get(), Note):
                self._notes.add(request)
            else:
                self._source.change(request)
        self._print_warnings()
        if self._config.servers.monitor:
            self._cleaning.show(replace(self._source.status(), alerts=self._alerts[-SHOWN_ALERTS:]))

    def _print_warnings(self) -> None:
        while not self._pending_warnings.empty():
            self._alerts.append(f"At {self.seconds:.1f} s: {self._pending_warnings.get()}")
            self._printer.submit(self._notify, "Warning", self._alerts[-1])

    def _finish_files(self, files: RecordedFiles, cleaned: Diagnostics, ending: str) -> Diagnostics:
        layout, found = self.layout, Diagnostics(warnings=list(self._alerts))
        if ending:
            found.warnings.append(f"Recording ended early, at {self.seconds:.1f} s: {ending}.")
        triggers = [event for event in files.markers if event.kind is Kind.TRIGGER]
        found.add(self._source.diagnostics())
        if changes := [event for event in files.markers if event.kind is Kind.SETTING]:
            found.decisions["changes"] = [
                {"at_s": event.index / layout.rate, "setting": event.text} for event in changes
            ]
        found.add(cleaned)
        try:
            files.finish(found)
        except (OSError, QuietboreError) as error:
            logger.exception("Finishing the files failed")
            cause = error.strerror if isinstance(error, OSError) else error
            self.failure = self.failure or f"the files cannot be finished ({cause})"
        self.triggers, self.beats = [event.index / layout.rate for event in triggers], files.beats()
        return found
