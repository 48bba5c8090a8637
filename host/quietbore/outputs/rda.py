"""A BrainVision RDA server for the cleaned stream."""

from __future__ import annotations

import contextlib
import socket
import threading
from collections.abc import Callable
from dataclasses import dataclass, field

from quietbore.config.stream import StreamSettings
from quietbore.core.block import Block
from quietbore.core.events import Marker
from quietbore.core.layout import Layout
from quietbore.io import rda_format
from quietbore.outputs.rda_blocks import RdaBlock, RdaBlocker
from quietbore.util.errors import QuietboreError

BACKLOG_BYTES = 32 << 20  # a client that is further behind is dropped: RDA has no way to skip
MAX_CLIENTS = 16
CLOSE_SECONDS = 1.0  # for each client to take its last bytes


@dataclass(eq=False)
class _Client:
    link: socket.socket
    address: str
    unsent: bytearray = field(default_factory=bytearray)
    joined: bool = False  # it has had samples


class RdaServer:
    """Any client may come and go at any time. None can hold the stream up."""

    name = "RDA"

    def __init__(
        self, layout: Layout, settings: StreamSettings, warn: Callable[[str], None]
    ) -> None:
        wanted = settings.rda_address, settings.rda_port
        try:
            self._listener = socket.create_server(wanted)
        except OSError as error:
            raise QuietboreError(
                f"cannot serve RDA on {wanted[0]}:{wanted[1]}: {error.strerror}; "
                "see stream.rda_address and stream.rda_port"
            ) from error
        self._listener.settimeout(0.1)
        self.address = "{}:{}".format(*self._listener.getsockname())
        self._start, self._warn = rda_format.encode_start(layout.names, layout.rate), warn
        self._clients: list[_Client] = []
        self._blocker = RdaBlocker(layout, settings.rda_block_samples)
        self._joining, self._closing = threading.Lock(), threading.Event()
        self._thread = threading.Thread(target=self._accept, daemon=True)
        self._thread.start()

    def send(self, block: Block, markers: list[Marker], time: float, delay: float) -> None:
        self._send(self._blocker.add(block, markers))

    def close(self) -> None:
        self._closing.set()
        self._thread.join()
        self._listener.close()
        self._send(self._blocker.finish())
        for client in self._clients:
            with client.link, contextlib.suppress(OSError):
                client.link.settimeout(CLOSE_SECONDS)
                client.link.sendall(client.unsent + rda_format.message(rda_format.STOP))

    def _send(self, blocks: list[RdaBlock]) -> None:
        with self._joining:
            clients = list(self._clients)
        if not (blocks and clients):
            return
        first, rest = _encoded(blocks[0]), b"".join(map(_encoded, blocks[1:]))
        for client in clients:
            client.unsent += (first if client.joined else _encoded(blocks[0].as_first())) + rest
            client.joined = True
            self._flush(client)

    def _accept(self) -> None:
        while not self._closing.is_set():
            with contextlib.suppress(OSError):
                link, address = self._listener.accept()
                if len(self._clients) >= MAX_CLIENTS:
                    link.close()
                    continue
                link.setblocking(False)
                link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                with self._joining:  # a client that has had its START misses no later block
                    unsent = bytearray(self._start[link.send(self._start) :])
                    self._clients.append(_Client(link, "{}:{}".format(*address), unsent))

    def _flush(self, client: _Client) -> None:
        try:
            del client.unsent[: client.link.send(client.unsent)]
        except BlockingIOError:
            pass
        except OSError:  # it has left, which is its own affair
            self._drop(client)
            return
        if len(client.unsent) > BACKLOG_BYTES:
            self._drop(client)
            self._warn(
                f"The RDA client at {client.address} stopped reading, and was dropped. "
                "Connect it again."
            )

    def _drop(self, client: _Client) -> None:
        self._clients.remove(client)
        client.link.close()


def _encoded(block: RdaBlock) -> bytes:
    return rda_format.encode_data(block.number, block.samples, block.described())
