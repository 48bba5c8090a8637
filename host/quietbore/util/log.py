"""Where the log goes. Modules log to `logging.getLogger(__name__)`; a program picks from here."""

from __future__ import annotations

import contextlib
import itertools
import logging
from collections.abc import Callable, Iterator
from pathlib import Path

FORMAT = "%(asctime)s %(levelname)s %(name)s: %(message)s"


class _Handler(logging.Handler):
    def __init__(self, write: Callable[[logging.LogRecord, str], object]) -> None:
        super().__init__()
        self._write = write

    def emit(self, record: logging.LogRecord) -> None:
        with contextlib.suppress(OSError):  # a full disk may be the very failure that is logged
            self._write(record, self.format(record))


@contextlib.contextmanager
def _attached(handler: logging.Handler) -> Iterator[None]:
    logger = logging.getLogger("quietbore")
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)


def log_to(write: Callable[[str], object]) -> contextlib.AbstractContextManager[None]:
    """Within this, give `write` the text of each record, with its time and its traceback."""
    handler = _Handler(lambda record, text: write(text))
    handler.setFormatter(logging.Formatter(FORMAT))
    return _attached(handler)


def log_beside(recording: Path) -> contextlib.AbstractContextManager[None]:
    """Within this, keep the log in NAME.log beside `recording`.

    The first record makes the file. If the name is taken, it is NAME.2.log, and so on.
    """
    path: Path | None = None

    def append(text: str) -> None:
        nonlocal path
        path = path or _new_log(recording)
        with path.open("a", encoding="utf-8", errors="backslashreplace") as file:
            file.write(f"{text}\n")

    return log_to(append)


def forward_log(
    send: Callable[[logging.LogRecord], object],
) -> contextlib.AbstractContextManager[None]:
    """Within this, give `send` each record in a form that pickles, for a parent process."""

    def flatten(record: logging.LogRecord, text: str) -> None:
        plain = {"msg": text, "args": None, "exc_info": None, "exc_text": None}
        send(logging.makeLogRecord(vars(record) | plain))

    return _attached(_Handler(flatten))


def _new_log(recording: Path) -> Path:
    numbers, path = itertools.count(2), recording.with_suffix(".log")
    while True:
        with contextlib.suppress(FileExistsError):
            path.touch(exist_ok=False)
            return path
        path = recording.with_suffix(f".{next(numbers)}.log")
