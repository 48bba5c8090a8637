"""The recorder's end of its cleaning process. Nothing here but `finish` ever waits for it."""

from __future__ import annotations

import contextlib
import queue
import socket
import threading
import time
from collections.abc import Callable

from quietbore.config.changes import Change
from quietbore.core.diagnostics import Diagnostics, SourceStatus
from quietbore.live.cleaner import serve
from quietbore.live.messages import Alert, Cleaned, Job, Parcel
from quietbore.live.pipe import Channel
from quietbore.util.errors import QuietboreError
from quietbore.util.runtime import process_context

BACKLOG_BYTES = 128 << 20
PATIENCE_SECONDS = 30  # at the end, for a process that has stopped making progress

_LATER = "`quietbore clean --live` can make the cleaned file from it."


class CleaningProcess:
    """`cleaned` and `warn` are called on another thread. The operator's requests queue up."""

    def __init__(
        self, job: Job, cleaned: Callable[[Cleaned], None], warn: Callable[[str], None]
    ) -> None:
        self.requests: queue.SimpleQueue[Change] = queue.SimpleQueue()
        self._cleaned, self._warn = cleaned, warn
        self._skipping = self._closing = False
        self._heard = time.monotonic()
        self._diagnostics: Diagnostics | None = None

        context = process_context(serve.__module__)
        ours, theirs = socket.socketpair()
        self._channel = Channel(ours)
        self._process = context.Process(target=serve, args=(theirs, job), daemon=True)
        self._process.start()
        theirs.close()
        self.addresses = self._wait_until_ready()
        self._receiver = threading.Thread(target=self._receive, daemon=True)
        self._receiver.start()

    def put(self, parcel: Parcel) -> None:
        """Queue a parcel. RingBuffer the backlog's limit, its samples are left to the raw file."""
        if not self._flush(0):
            return
        backlog = self._channel.backlog
        if backlog > BACKLOG_BYTES and not self._skipping:
            self._warn(
                "Cleaning cannot keep up, and skips ahead. The cleaned stream has a gap, marked "
                f"BAD_missing. The raw file is whole; {_LATER}"
            )
        self._skipping = backlog > (0 if self._skipping else BACKLOG_BYTES)
        if self._skipping:
            block = parcel.block
            if not (block.events or parcel.final):
                return
            parcel = parcel._replace(block=block.split(len(block))[1].with_events(block.events))
        with contextlib.suppress(OSError):
            self._channel.post(parcel)

    def show(self, status: SourceStatus) -> None:
        if self._flush(0) and not self._channel.backlog:
            with contextlib.suppress(OSError):
                self._channel.post(status)

    def catch_up(self) -> None:
        """Pass on what is waiting, while no parcel comes that would."""
        self._flush(0)

    def finish(self) -> Diagnostics | None:
        """Wait for the final parcel to be cleaned. With no diagnostics, cleaning ended early."""
        self._heard = time.monotonic()
        while self._receiver.is_alive() and time.monotonic() < self._heard + PATIENCE_SECONDS:
            if not (self._channel.backlog and self._flush(0.1)):
                self._receiver.join(0.1)
        if self._receiver.is_alive():
            self._warn(f"Cleaning is stuck, and was ended. The raw file is whole; {_LATER}")
        else:
            self._process.join(PATIENCE_SECONDS)  # its servers say goodbye
        self.close()
        return self._diagnostics

    def close(self) -> None:
        self._closing = True
        self._process.kill()
        self._process.join()
        self._receiver.join()
        self._channel.close()

    def _wait_until_ready(self) -> dict[str, str]:
        try:
            messages = self._channel.receive()
        except EOFError:
            messages = [QuietboreError("the cleaning process did not start")]
        if isinstance(answer := messages[0], QuietboreError):
            self._process.join()
            self._channel.close()
            raise answer
        for change in messages[1:]:
            self.requests.put(change)
        return dict(answer.addresses)

    def _flush(self, patience: float) -> bool:
        """Whether the process is still there. If it is not, the receiver says so."""
        try:
            self._channel.flush(patience)
        except OSError:
            return False
        return True

    def _receive(self) -> None:
        while self._diagnostics is None:
            try:
                messages = self._channel.receive()
            except (EOFError, OSError):
                if not self._closing:
                    self._warn(
                        "The cleaning process has died, and the live streams with it. "
                        f"The raw file goes on; {_LATER}"
                    )
                return
            self._heard = time.monotonic()
            for message in messages:
                if isinstance(message, Cleaned):
                    self._cleaned(message)
                elif isinstance(message, Alert):
                    self._warn(message.text)
                elif isinstance(message, Change):
                    self.requests.put(message)
                else:
                    self._diagnostics = message
