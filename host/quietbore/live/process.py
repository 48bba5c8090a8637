"""The recorder's end of cleaning. Once it is made, only `finish` waits for the process."""

from __future__ import annotations

import logging
import queue
import threading
import time
from collections.abc import Callable
from dataclasses import replace

from quietbore.config.changes import Change
from quietbore.core.diagnostics import BadSpan, Diagnostics, SourceStatus
from quietbore.core.spans import BadRange
from quietbore.live.cleaner import BATCH_SECONDS
from quietbore.live.messages import (
    LATE_SECONDS,
    Alert,
    Cleaned,
    CleanerConfig,
    Compiling,
    Ready,
    Serving,
    SourceBlock,
    merged,
)
from quietbore.live.notes import Note
from quietbore.live.timeline import Timeline
from quietbore.live.worker import Worker
from quietbore.util.errors import QuietboreError

BACKLOG_BYTES = 128 << 20  # of memory for blocks not yet cleaned, before cleaning skips ahead
STALL_SECONDS = 30  # at the end, for a process that has stopped making progress
START_BYTES, START_SECONDS = 1 << 30, 600  # the same two, while the first process starts
PAUSES_SECONDS = (0, 1, 2, 4, 8, 15, 30, 60)  # before each new start, while it keeps dying
STEADY_SECONDS = 60  # a process that lived this long is started again at once

_LATER = "`quietbore clean --live` can make the cleaned file from it."

logger = logging.getLogger(__name__)


class CleaningProcess:
    """Keeps a cleaning process running, and fills the cleaned stream while there is none.

    The callbacks are called on any thread, and must not wait. The operator's requests queue up.
    Blocks are kept for the first process while it starts. Making this waits until that is ready
    if `wait` is set, and otherwise only for any servers to open. A failure until then is raised.
    """

    def __init__(
        self,
        config: CleanerConfig,
        cleaned: Callable[[Cleaned], None],
        warn: Callable[[str], None],
        compiling: Callable[[str], object] = lambda what: None,
        *,
        wait: bool = True,
    ) -> None:
        self.requests: queue.SimpleQueue[Change | Note] = queue.SimpleQueue()
        self.addresses: dict[str, str] = {}
        self._config, self._cleaned, self._warn = config, cleaned, warn
        self._timeline = Timeline(config.layout, config.setup)
        self._length = 0  # input samples
        self._bad: list[BadRange] = []  # as the live stream had them
        self._restarted_at = 0  # the output sample at which the present process took over
        self._diagnostics: Diagnostics | None = None
        self._refusal = QuietboreError("the cleaning process did not start")
        self._last_message = time.monotonic()
        self._compiling, self._awaited = compiling, Ready if wait else Serving
        self._has_started = not (wait or any(config.servers))
        self._takes_blocks = self._is_starting = True
        self._skipping = self._is_killed = False
        self._start_backlog = START_BYTES  # allowed on top of the limit, until it is worked off
        self._lock = threading.Lock()  # over the timeline and the worker; never held for long
        self._answered, self._ending = threading.Event(), threading.Event()

        self._worker: Worker | None = Worker(config)
        self._receiver = threading.Thread(target=self._supervise, daemon=True)
        self._receiver.start()
        if not self._has_started:
            self._answered.wait()
        if not self._has_started:
            self._receiver.join()
            raise self._refusal

    def put(self, message: SourceBlock) -> None:
        """Queue a block. Past the backlog's limit, its samples are left to the raw file."""
        with self._lock:
            self._length = message.block.stop
            self._timeline.hold_markers(message.block)
            self._timeline.apply_changes(message.block)
            if message.final:
                self._ending.set()
            if self._worker and self._takes_blocks:
                self._post(self._worker, message)
            else:
                self._fill(BATCH_SECONDS)

    def show(self, status: SourceStatus) -> None:
        with self._lock:
            if self._worker and self._takes_blocks and not self._worker.backlog:
                self._worker.post(status)

    def flush(self) -> None:
        """Pass on what is waiting, while no block comes that would."""
        with self._lock:
            if self._worker and self._takes_blocks:
                self._worker.flush()

    def finish(self) -> Diagnostics:
        """Wait for the final block to be cleaned, and fill in whatever was not."""
        self._last_message = time.monotonic()
        while self._takes_blocks or (self._diagnostics and self._receiver.is_alive()):
            patience = START_SECONDS if self._is_starting else STALL_SECONDS
            if time.monotonic() > self._last_message + patience:
                if self._diagnostics is None:
                    logger.error("The cleaning process sent nothing for %d s", patience)
                    self._warn(f"Cleaning is stuck, and was ended. The raw file is whole; {_LATER}")
                break
            self.flush()
            self._receiver.join(0.005)
        self.close()
        self._fill()
        if self._diagnostics is None:
            return Diagnostics(bad=self._live_bad(self._timeline.stop))
        found = self._diagnostics
        if self._restarted_at:
            found.bad[:0] = self._live_bad(self._restarted_at)
            found.notes.append(
                f"Cleaning started again at {self._restarted_at / self._timeline.rate:.1f} s. "
                "Of what went before, this summary has only the BAD_ marks."
            )
        return found

    def close(self) -> None:
        with self._lock:
            self._ending.set()
            if self._worker:
                self._is_killed = True
                self._worker.kill()
        self._receiver.join()

    def _post(self, worker: Worker, message: SourceBlock) -> None:
        worker.flush()
        if not self._is_starting:
            self._start_backlog = min(self._start_backlog, worker.backlog)
        limit = BACKLOG_BYTES + self._start_backlog
        if worker.backlog > limit and not self._skipping:
            self._warn(
                "Cleaning cannot keep up, and skips ahead. The cleaned stream has a gap, marked "
                f"BAD_missing. The raw file is whole; {_LATER}"
            )
        self._skipping = worker.backlog > (0 if self._skipping else limit)
        if self._skipping:
            block = message.block
            if not (block.events or message.final):
                return
            message = message._replace(block=block.split(len(block))[1].with_events(block.events))
        worker.post(message)

    def _fill(self, least_seconds: float = 0) -> None:
        timeline = self._timeline
        stop = timeline.output_index(self._length)
        if stop - timeline.stop >= least_seconds * timeline.rate:
            for block in timeline.fill(stop):
                self._pass_on(Cleaned(block, [BadRange("missing", block.start, block.stop)]))

    def _pass_on(self, cleaned: Cleaned) -> None:
        self._bad += cleaned.bad
        self._cleaned(cleaned)

    def _live_bad(self, until: int) -> list[BadSpan]:
        """The marks before output sample `until`: all that is left of what a dead process found."""
        rate, spans = self._timeline.rate, []
        for reason, first, stop in merged(self._bad):
            if first < until:
                onset = max(first / rate - LATE_SECONDS.get(reason, 0), 0)
                spans.append(BadSpan(reason, onset, min(stop, until) / rate - onset))
        return spans

    def _supervise(self) -> None:
        deaths = 0
        while True:
            started = time.monotonic()
            code = self._follow(self._worker) if self._worker else None
            self._answered.set()
            if self._diagnostics or self._is_killed or not self._has_started:
                return
            # A crash in compiled code, or a kill, leaves only this.
            logger.error("The cleaning process died, with exit code %s", code)
            deaths = 0 if time.monotonic() > started + STEADY_SECONDS else deaths
            pause, deaths = PAUSES_SECONDS[min(deaths, len(PAUSES_SECONDS) - 1)], deaths + 1
            again = f", and starts again{f' in {pause:g} s' if pause else ''}"
            self._warn(
                f"The cleaning process has died{'' if self._ending.is_set() else again}. "
                f"What it misses is marked BAD_missing. The raw file is whole; {_LATER}"
            )
            if self._ending.wait(pause):
                return
            self._start_again()

    def _start_again(self) -> None:
        try:
            worker = Worker(self._config)
        except OSError:  # for want of sockets, say, which may pass
            logger.exception("The cleaning process could not be started")
            return
        with self._lock:
            self._worker = worker
            if self._ending.is_set():
                self._is_killed = True
                worker.kill()

    def _follow(self, worker: Worker) -> int | None:
        """Take its messages to the end, and return its exit code."""
        try:
            worker.start()
            for message in worker.messages():
                self._last_message = time.monotonic()
                with self._lock:
                    self._take(worker, message)
        finally:
            with self._lock:
                self._worker, self._takes_blocks, self._is_starting = None, False, False
        return worker.close()

    def _take(self, worker: Worker, message: object) -> None:
        if isinstance(message, Cleaned):
            self._timeline.advance(message.block)
            self._pass_on(message)
        elif isinstance(message, Alert):
            self._warn(message.text)
        elif isinstance(message, Change | Note):
            self.requests.put(message)
        elif isinstance(message, Diagnostics):
            self._diagnostics = message
        elif isinstance(message, Compiling):
            self._compiling(message.what)
        elif isinstance(message, QuietboreError) and self._has_started:
            self._warn(f"Cleaning cannot start: {message}.")
        elif isinstance(message, QuietboreError):
            self._refusal = message
        elif isinstance(message, Serving):
            setup = replace(self._config.setup, stream=message.stream)
            self._config = self._config._replace(setup=setup, restarted=True)
            self.addresses = message.addresses
        elif isinstance(message, Ready) and self._is_starting:
            self._is_starting = False
        elif isinstance(message, Ready) and not self._ending.is_set():
            self._fill()
            worker.post(self._timeline)
            self._restarted_at, self._takes_blocks, self._skipping = (
                self._timeline.stop,
                True,
                False,
            )
            served = f" Clients of {', '.join(self.addresses)} can connect as before."
            self._warn(f"Cleaning has started again.{served if self.addresses else ''}")
        if isinstance(message, self._awaited):
            self._has_started = True
            self._answered.set()
