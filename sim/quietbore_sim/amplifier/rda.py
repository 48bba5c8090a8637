"""A stand-in for BrainVision Recorder's float32 server."""

from __future__ import annotations

import contextlib
import select
import socket
import threading
from concurrent.futures import Future, ThreadPoolExecutor

from quietbore.config.stream import LOOPBACK
from quietbore.io import rda_format
from quietbore.util.errors import QuietboreError
from quietbore_sim.amplifier.playback import Playback

POLL_SECONDS = 0.1
KEEP_ALIVE_SECONDS = 1.0
MAX_CLIENTS = 16


class RdaAmplifier:
    """Plays to each client from the start. Then it stops monitoring, and stays connected.

    It listens on `port` of the loopback address, or of every address if `network`.
    """

    def __init__(
        self, playback: Playback, *, speed: float = 1.0, port: int = 0, network: bool = False
    ) -> None:
        self._playback, self._speed = playback, speed
        try:
            self._listener = socket.create_server(("" if network else LOOPBACK, port))
        except OSError as error:
            raise QuietboreError(
                f"cannot serve on port {port}: {error.strerror}; give another with --listen"
            ) from error
        host = socket.gethostname() if network else LOOPBACK
        self.url = f"rda://{host}:{self._listener.getsockname()[1]}"

    def serve(self, closing: threading.Event) -> None:
        """Serve until `closing` is set, or the signal cannot be read."""
        clients: list[Future[None]] = []
        with self._listener, ThreadPoolExecutor(MAX_CLIENTS) as pool:
            try:
                while not closing.is_set():
                    if select.select([self._listener], [], [], POLL_SECONDS)[0]:
                        with contextlib.suppress(ConnectionError):
                            link = self._listener.accept()[0]
                            clients.append(pool.submit(self._play, link, closing))
                    for client in [client for client in clients if client.done()]:
                        clients.remove(client)
                        client.result()
            finally:
                closing.set()

    def _play(self, link: socket.socket, closing: threading.Event) -> None:
        def send(data: bytes) -> None:
            while (
                data and not closing.is_set()
            ):  # a client that reads nothing must not block Ctrl-C
                with contextlib.suppress(TimeoutError):
                    data = data[link.send(data) :]

        playback = self._playback
        with link, contextlib.suppress(ConnectionError):
            link.settimeout(POLL_SECONDS)
            link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            send(rda_format.encode_start(playback.names, playback.rate, playback.resolutions))
            for number, (start, samples, due) in enumerate(playback.blocks(self._speed, closing)):
                markers = [each._replace(position=each.position - start) for each in due]
                send(rda_format.encode_data(number, samples / playback.resolutions, markers))
            send(rda_format.message(rda_format.STOP))
            while not closing.wait(KEEP_ALIVE_SECONDS):
                send(rda_format.message(rda_format.KEEP_ALIVE))
