"""`quietbore.listen`: the cleaned stream, for a script."""

from __future__ import annotations

import contextlib
import socket
import time
from collections.abc import Iterator
from typing import NoReturn

import numpy as np
from numpy.typing import NDArray

from quietbore.config.stream import LOOPBACK, RDA_PORT
from quietbore.core.bad_reasons import BadReasons
from quietbore.core.chunk import Chunk
from quietbore.io import rda_format
from quietbore.util.errors import QuietboreError


def listen(*, host: str = LOOPBACK, port: int = RDA_PORT, wait: float = 30.0) -> Iterator[Chunk]:
    """Give the cleaned stream of `quietbore record --rda`, from now until the recording ends.

    Parameters
    ----------
    host, port
        Where the recorder serves.
    wait
        Seconds to wait for it to start.

    Raises
    ------
    QuietboreError
        If no recorder answers, or the stream breaks off before the recording ends.
    """
    messages = _messages(_connect(host, port, wait))
    return _chunks(messages, *rda_format.decode_start(next(messages, b"") or _broken()))


def _chunks(
    messages: Iterator[bytes], names: tuple[str, ...], rate: float, resolutions: NDArray[np.float64]
) -> Iterator[Chunk]:
    reasons = BadReasons()
    for body in messages:
        _, samples, markers = rda_format.decode_data(body, len(names))
        bad = np.full(len(samples), bool(reasons.in_force))
        for marker in markers:
            reasons.update(marker)
            bad[int(marker.position) :] = bool(reasons.in_force)
        texts = tuple((int(row), f"{kind}/{text}") for kind, text, row, _ in markers)
        yield Chunk(names, rate, samples * resolutions, bad, texts)


def _connect(host: str, port: int, wait: float) -> socket.socket:
    deadline = time.monotonic() + wait
    while True:
        try:
            link = socket.create_connection((host, port), timeout=max(wait, 1))
        except (OSError, OverflowError) as error:
            if time.monotonic() > deadline or not isinstance(error, ConnectionRefusedError):
                raise QuietboreError(
                    f"nothing serves at {host}:{port} ({error}); run `quietbore record --rda`"
                ) from error
            time.sleep(0.05)
        else:
            link.settimeout(None)  # a recording waits for a cable that was pulled
            return link


def _messages(link: socket.socket) -> Iterator[bytes]:
    """The bodies of the START and DATA messages."""
    splitter = rda_format.MessageSplitter()
    with link:
        while True:
            while (message := splitter.take()) is None:
                splitter.feed(_read(link))
            kind, body = message
            if kind == rda_format.STOP:
                return
            if kind in (rda_format.START, rda_format.DATA):
                yield body


def _read(link: socket.socket) -> bytes:
    with contextlib.suppress(OSError):
        if data := link.recv(1 << 20):
            return data
    _broken()


def _broken() -> NoReturn:
    raise QuietboreError("the stream broke off: the recorder died, or this script fell far behind")
