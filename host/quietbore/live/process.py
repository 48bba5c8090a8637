"""The recorder's end of its cleaning process. Nothing here but `finish` ever waits for it."""

from __future__ import annotations

import contextlib
import logging
import queue
import socket
import threading
import time
from collections.abc import Callable
from typing import Any

from quietbore.config.changes import Change
from quietbore.core.diagnostics import Diagnostics, SourceStatus
from quietbore.live.cleaner import serve
from quietbore.live.messages import Alert, Cleaned, CleanerConfig, SourceBlock
from quietbore.live.pipe import MessagePipe
from quietbore.util.errors import QuietboreError
from quietbore.util.runtime import process_context

BACKLOG_BYTES = 128 << 20  # of memory for blocks not yet cleaned, before cleaning skips ahead
STALL_SECONDS = 30  # at the end, for a process that has stopped making progress

_LATER = "`quietbore clean --live` can make the cleaned file from it."

logger = logging.getLogger(__name__)


class CleaningProcess:
    """`cleaned` and `warn` are called on another thread. The operator's requests queue up."""

    def __init__(
        self, config: CleanerConfig, cleaned: Callable[[Cleaned], None], warn: Callable[[str], None]
    ) -> None:
        self.requests: queue.SimpleQueue[Change] = queue.SimpleQueue()
        self._cleaned, self._warn = cleaned, warn
        self._skipping = self._closing = self._died = False
        self._last_message = time.monotonic()
        self._diagnostics: Diagnostics | None = None

        context = process_context(serve.__module__)
        ours, theirs = socket.socketpair()
        self._pipe = MessagePipe(ours)
        self._process = context.Process(target=serve, args=(theirs, config), daemon=True)
        self._process.start()
        theirs.close()
        self.addresses = self._wait_until_ready()
        self._receiver = threading.Thread(target=self._receive, daemon=True)
        self._receiver.start()

    def put(self, message: SourceBlock) -> None:
        """Queue a block. Past the backlog's limit, its samples are left to the raw file."""
        if not self._flush(0):
            return
        backlog = self._pipe.backlog
        if backlog > BACKLOG_BYTES and not self._skipping:
            self._warn(
                "Cleaning cannot keep up, and skips ahead. The cleaned stream has a gap, marked "
                f"BAD_missing. The raw file is whole; {_LATER}"
            )
        self._skipping = backlog > (0 if self._skipping else BACKLOG_BYTES)
        if self._skipping:
            block = message.block
            if not (block.events or message.final):
                return
            message = message._replace(block=block.split(len(block))[1].with_events(block.events))
        with contextlib.suppress(OSError):
            self._pipe.post(message)

    def show(self, status: SourceStatus) -> None:
        if self._flush(0) and not self._pipe.backlog:
            with contextlib.suppress(OSError):
                self._pipe.post(status)

    def flush(self) -> None:
        """Pass on what is waiting, while no block comes that would."""
        self._flush(0)

    def finish(self) -> Diagnostics | None:
        """Wait for the final block to be cleaned. With no diagnostics, cleaning ended early."""
        self._last_message = time.monotonic()
        while self._receiver.is_alive() and time.monotonic() < self._last_message + STALL_SECONDS:
            if not (self._pipe.backlog and self._flush(0.1)):
                self._receiver.join(0.1)
        if self._receiver.is_alive() and self._diagnostics is None:
            logger.error("The cleaning process sent nothing for %d s", STALL_SECONDS)
            self._warn(f"Cleaning is stuck, and was ended. The raw file is whole; {_LATER}")
        elif not self._receiver.is_alive():
            self._process.join(STALL_SECONDS)  # for its own exit code
        self.close()
        return self._diagnostics

    def close(self) -> None:
        self._closing = True
        self._process.kill()
        self._process.join()
        self._receiver.join()
        self._pipe.close()
        if self._died:  # a crash in compiled code, or a kill, leaves only this
            self._died = False
            logger.error("The cleaning process died, with exit code %s", self._process.exitcode)

    def _wait_until_ready(self) -> dict[str, str]:
        try:
            messages = self._next_messages()
        except EOFError:
            messages = [QuietboreError("the cleaning process did not start")]
        if isinstance(answer := messages[0], QuietboreError):
            self._process.join()
            self._pipe.close()
            raise answer
        for change in messages[1:]:
            self.requests.put(change)
        return dict(answer.addresses)

    def _next_messages(self) -> list[Any]:
        """At least one message. The process's log records go to this one's log instead."""
        messages: list[Any] = []
        while not messages:
            for message in self._pipe.receive():
                if isinstance(message, logging.LogRecord):
                    logging.getLogger(message.name).handle(message)
                else:
                    messages.append(message)
        return messages

    def _flush(self, timeout: float) -> bool:
        """Whether the process is still there. If it is not, the receiver says so."""
        try:
            self._pipe.flush(timeout)
        except OSError:
            return False
        return True

    def _receive(self) -> None:
        while True:  # to the end, since closing the servers may log a failure
            try:
                messages = self._next_messages()
            except (EOFError, OSError):
                if self._diagnostics is None and not self._closing:
                    self._died = True
                    self._warn(
                        "The cleaning process has died, and the live streams with it. "
                        f"The raw file goes on; {_LATER}"
                    )
                return
            self._last_message = time.monotonic()
            for message in messages:
                if isinstance(message, Cleaned):
                    self._cleaned(message)
                elif isinstance(message, Alert):
                    self._warn(message.text)
                elif isinstance(message, Change):
                    self.requests.put(message)
                else:
                    self._diagnostics = message
