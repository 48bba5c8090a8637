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


class Worker:
    """One thread reads `messages` and then calls `close`. Another may `post`, `flush` or `kill`."""

    def __init__(self, config: CleanerConfig) -> None:
        ours, theirs = socket.socketpair()
        with theirs, contextlib.ExitStack() as on_failure:
            on_failure.enter_context(ours)
            context = process_context(serve.__module__)
            self._process = context.Process(target=serve, args=(theirs, config), daemon=True)
            self._process.start()
            on_failure.pop_all()
        self._pipe = MessagePipe(ours)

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
        self._process.kill()
        self._pipe.shut_down()

    def close(self) -> int | None:
        """Wait until the process has gone, and its ports are free. Returns its exit code."""
        self._pipe.close()
        self._process.join(EXIT_SECONDS)
        self._process.kill()
        self._process.join()
        code: int | None = self._process.exitcode
        return code
