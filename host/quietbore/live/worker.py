"""One cleaning process, from its start to its end, as the recorder sees it."""

from __future__ import annotations

import contextlib
import logging
import socket
from collections.abc import Iterator
from typing import Any

from quietbore.live.cleaner import serve
from quietbore.live.messages import CleanerConfig
from quietbore.live.pipe import MessagePipe
from quietbore.util.runtime import process_context

POLL_SECONDS = 0.2  # between looks at a process that has sent nothing yet
EXIT_SECONDS = 5.0  # for a process that has hung up to give its own exit code

logger = logging.getLogger(__name__)


class Worker:
    """One thread calls `start`, `messages` and `close`. Another may `post`, `flush` or `kill`.

    What is posted before the process has started waits for it.
    """

    def __init__(self, config: CleanerConfig) -> None:
        ours, self._theirs = socket.socketpair()
        context = process_context(serve.__module__)
        self._process = context.Process(target=serve, args=(self._theirs, config), daemon=True)
        self._pipe, self._is_killed = MessagePipe(ours), False

    def start(self) -> None:
        """It can take a second. If it fails, `messages` ends at once."""
        with self._theirs:
            try:
                self._process.start()
            except Exception:  # for want of memory, say, which may pass
                logger.exception("The cleaning process could not be started")
        if self._is_killed:
            self.kill()

    @property
    def backlog(self) -> int:
        """Bytes that were posted and have not left."""
        return self._pipe.backlog

    def post(self, message: Any) -> None:
        with contextlib.suppress(OSError):  # it has died, which ends `messages`
            self._pipe.post(message)

    def flush(self) -> None:
        with contextlib.suppress(OSError):
            self._pipe.flush()

    def messages(self) -> Iterator[Any]:
        """All that it sends, until it ends. Its log records go to this process's log instead."""
        with contextlib.suppress(EOFError, OSError):
            # Windows keeps the far end open here until the process has fetched it.
            while not self._pipe.wait(POLL_SECONDS):
                if not (self._process.is_alive() or self._pipe.wait(0)):
                    return
            while True:
                for message in self._pipe.receive():
                    if isinstance(message, logging.LogRecord):
                        logging.getLogger(message.name).handle(message)
                    else:
                        yield message

    def kill(self) -> None:
        self._is_killed = True
        if self._process.pid:
            self._process.kill()
        self._pipe.shut_down()

    def close(self) -> int | None:
        """Wait until the process has gone, and its ports are free. Returns its exit code."""
        self._pipe.close()
        if not self._process.pid:
            return None
        self._process.join(EXIT_SECONDS)
        self._process.kill()
        self._process.join()
        code: int | None = self._process.exitcode
        return code
