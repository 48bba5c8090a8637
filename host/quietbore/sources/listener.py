"""`quietbore.listen`: the cleaned stream, for a script."""

from __future__ import annotations

import socket
import time
import weakref
from collections.abc import Iterator

import numpy as np

from quietbore.config.stream import LOOPBACK, RDA_PORT, SPARE_RDA_PORT
from quietbore.core.bad_reasons import BadReasons
from quietbore.core.chunk import Chunk
from quietbore.io import rda_format
from quietbore.util.errors import QuietboreError

POLL_SECONDS = 0.05
CONNECT_SECONDS, LOCAL_CONNECT_SECONDS = 3.0, 0.2  # for each try; Windows is slow to refuse
ANSWER_SECONDS = 1.0  # for a server to describe its stream, however short the wait

_BROKEN = "the stream broke off: the recorder died, or this script fell far behind"


def listen(*, host: str = LOOPBACK, port: int = RDA_PORT, wait: float = 30.0) -> Iterator[Chunk]:
    """Give the cleaned stream of `quietbore record --rda`, from now until the recording ends.

    Any other program's stream, such as BrainVision Recorder's uncleaned one, is refused.

    Parameters
    ----------
    host, port
        Where the recorder serves. With the default port, 51254 is tried too, to which
        `record --from` moves.
    wait
        Seconds to wait for it to start.

    Raises
    ------
    QuietboreError
        If no recorder answers, or the stream breaks off before the recording ends.
    """
    ports = (port, SPARE_RDA_PORT) if port == RDA_PORT else (port,)
    servers, deadline = [_Server(host, each) for each in ports], time.monotonic() + wait
    _started(servers, deadline)
    return _chunks(servers, deadline)


def _chunks(servers: list[_Server], deadline: float) -> Iterator[Chunk]:
    try:
        # Only its first block shows whose a server is, and a recording may wait long for that.
        while not (server := _started(servers, deadline)).first:
            pass
        for other in servers:
            if other is not server:
                other.close()
        reasons = BadReasons()
        names, rate, resolutions = server.start
        for _, samples, markers in server.blocks(server.first):
            bad, texts = np.full(len(samples), bool(reasons.in_force)), []
            for marker in markers:
                if marker.kind != rda_format.OWN_TYPE:
                    reasons.update(marker)
                    bad[int(marker.position) :] = bool(reasons.in_force)
                    texts.append((int(marker.position), f"{marker.kind}/{marker.description}"))
            yield Chunk(names, rate, samples * resolutions, bad, tuple(texts))
    finally:
        for each in servers:
            each.close()


def _started(servers: list[_Server], deadline: float) -> _Server:
    """The first of `servers` that has described a stream, and is not known to be another's."""
    while True:
        is_last_try = time.monotonic() > deadline
        for server in servers:
            server.poll(ANSWER_SECONDS if is_last_try else POLL_SECONDS)
        if started := [server for server in servers if server.start.rate and not server.failed]:
            return started[0]
        if is_last_try or all(server.failed for server in servers):
            states = "; ".join(server.state for server in servers)
            raise QuietboreError(f"{states}; run `quietbore record --rda`")
        time.sleep(POLL_SECONDS)


class _Server:
    """What is known of one port. `first` is its first block, if that was Quietbore's."""

    def __init__(self, host: str, port: int) -> None:
        self.start = rda_format.Start((), 0.0, np.zeros(0))
        self.first: rda_format.Data | None = None
        self.failed, self.state = False, ""
        self._address, self._name = (host, port), f"{host}:{port}"
        self._link: socket.socket | None = None
        self._splitter = rda_format.MessageSplitter()

    def poll(self, seconds: float) -> None:
        """Connect if need be, and read up to the first block, or for about that long."""
        if self.failed or self.first or not (link := self._link or self._connect()):
            return
        link.settimeout(seconds)
        until = time.monotonic() + seconds
        try:
            while not self.first and time.monotonic() < until:
                self._examine(*self._message(link))
                if self.start.rate:
                    link.settimeout(POLL_SECONDS)
        except TimeoutError:
            pass
        except QuietboreError as error:
            self.failed, self.state = True, f"at {self._name}, {error}"
            self.close()

    def blocks(self, first: rda_format.Data) -> Iterator[rda_format.Data]:
        assert self._link
        self._link.settimeout(None)  # a recording waits for a cable that was pulled
        yield first
        while (message := self._message(self._link))[0] != rda_format.STOP:
            if message[0] == rda_format.DATA:
                yield rda_format.decode_data(message[1], len(self.start.names))

    def close(self) -> None:
        if self._link:
            self._link.close()

    def _connect(self) -> socket.socket | None:
        seconds = LOCAL_CONNECT_SECONDS if self._address[0] == LOOPBACK else CONNECT_SECONDS
        try:
            self._link = socket.create_connection(self._address, seconds)
        except (OSError, OverflowError, UnicodeError) as error:
            self.failed = not isinstance(error, ConnectionRefusedError | TimeoutError)
            self.state = f"nothing serves at {self._name} ({error})"
        else:
            weakref.finalize(self, self._link.close)  # the script may never begin its loop
            self.state = f"what serves at {self._name} sends no stream"
        return self._link

    def _examine(self, kind: int, body: bytes) -> None:
        if kind == rda_format.START:
            self.start = rda_format.decode_start(body)
        elif kind == rda_format.STOP:
            raise QuietboreError("the stream ended before its first sample")
        elif kind in (rda_format.DATA, rda_format.DATA_16):
            block = rda_format.decode_data(body, len(self.start.names), kind)
            if rda_format.GREETING not in block.markers:
                raise QuietboreError("the stream is not one that Quietbore has cleaned")
            self.first = block

    def _message(self, link: socket.socket) -> tuple[int, bytes]:
        while (message := self._splitter.take()) is None:
            try:
                data = link.recv(1 << 20)
            except OSError as error:
                if isinstance(error, TimeoutError) and link.gettimeout():
                    raise
                data = b""
            if not data:
                raise QuietboreError(_BROKEN)
            self._splitter.feed(data)
        return message
