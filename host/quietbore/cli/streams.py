"""Printing that cannot fail: in any code page, and to a terminal that has gone."""

from __future__ import annotations

import codecs
import contextlib
import io
import os
import sys
from collections.abc import Iterator
from typing import Any, TextIO

_NEAREST_ASCII = {"µ": "u", "×": "x", "–": "-", "²": "^2", "±": "+/-", "°": " deg"}
_ERRORS = "quietbore.nearest_ascii"


def _nearest_ascii(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    lacking = error.object[error.start]
    return _NEAREST_ASCII.get(lacking, lacking.encode("unicode_escape").decode()), error.start + 1


codecs.register_error(_ERRORS, _nearest_ascii)


class _Lenient:
    """A text stream that drops what cannot be written."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        with contextlib.suppress(OSError):
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with contextlib.suppress(OSError):
            self._stream.flush()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


@contextlib.contextmanager
def safe_output() -> Iterator[None]:
    """Within this, nothing that is printed raises. Data goes to `sys.stdout.buffer`, which does."""
    with contextlib.ExitStack() as restore:
        for name in "stdout", "stderr":
            if isinstance(stream := getattr(sys, name), io.TextIOWrapper):
                stream.reconfigure(errors=_ERRORS)
                restore.callback(_flush_or_discard, stream)
                restore.callback(setattr, sys, name, stream)
                setattr(sys, name, _Lenient(stream))
        yield


def _flush_or_discard(stream: TextIO) -> None:
    """Python would try again as it exits, and then change the exit status."""
    try:
        stream.flush()
    except OSError:
        nowhere = os.open(os.devnull, os.O_WRONLY)
        os.dup2(nowhere, stream.fileno())
        os.close(nowhere)
