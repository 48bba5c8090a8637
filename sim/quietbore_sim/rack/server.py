"""A virtual rack on a TCP port, which pyserial opens as `socket://host:port`."""

import select
import socket
import threading
import time
from typing import Protocol, Self

from quietbore_sim.rack.core import Readings
from quietbore_sim.rack.rack import VirtualRack
from quietbore_sim.rack.sources import SyntheticSource
from quietbore_sim.signals.waves import Floats

STEP_SECONDS = 0.008  # of signal between two exchanges with the microcontroller
BUFFER_BYTES = 1 << 17


class Source(Protocol):
    """What is connected to the rack's inputs."""

    rate: float
    names: tuple[str, ...]
    length: int
    finger: Floats | None  # the pulse wave for an oximeter

    def read(self, start: int, stop: int) -> Readings: ...


class RackServer:
    """Serves one host at a time. The source plays from its start whenever acquisition starts.

    At a `speed` times real time, a slow or absent host loses frames as it would from a board.
    With None, the rack goes as fast as the host reads, and nothing is lost.
    """

    def __init__(
        self,
        rack: VirtualRack,
        source: Source,
        *,
        speed: float | None = 1.0,
        address: tuple[str, int] = ("127.0.0.1", 0),
    ) -> None:
        self._rack, self._source, self._speed = rack, source, speed
        rack.mcu_inputs.finger = source.finger
        rack.buffer_bytes = None if speed is None else BUFFER_BYTES
        self._listener = socket.create_server(address)
        self.url = "socket://{}:{}".format(*self._listener.getsockname())
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self.serve, args=[self._closing], daemon=True)
        self._played, self._started = 0, 0.0

    def __enter__(self) -> Self:
        """Serve in the background."""
        self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._closing.set()
        self._thread.join()

    def serve(self, closing: threading.Event) -> None:
        """Serve until `closing` is set."""
        with self._listener:
            while not closing.is_set():
                if select.select([self._listener], [], [], self._play())[0]:
                    with self._listener.accept()[0] as host:
                        self._talk_to(host, closing)

    def _talk_to(self, host: socket.socket, closing: threading.Event) -> None:
        host.setblocking(False)
        host.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        rack = self._rack
        try:
            while not closing.is_set():
                pause = self._play()
                readable, writable, _ = select.select([host], [host] * bool(rack.output), [], pause)
                if writable:
                    del rack.output[: host.send(rack.output)]
                if readable:
                    if not (data := host.recv(4096)):
                        return
                    was_running = rack.running
                    rack.command(data)
                    if rack.running and not was_running:
                        self._played, self._started = 0, time.monotonic()
        except ConnectionError:
            return

    def _play(self) -> float:
        """Acquire the next step if it is due. Returns how long there is nothing to do."""
        synthetic = self._rack.is_synthetic
        source = SyntheticSource(self._rack.core) if synthetic else self._source
        stop = min(self._played + max(round(STEP_SECONDS * source.rate), 1), source.length)
        if not self._rack.running or stop == self._played:
            return 0.05
        if self._speed is None and self._rack.output:
            return 0.05
        if self._speed is not None:
            wait = self._started + stop / source.rate / self._speed - time.monotonic()
            if wait > 0:
                return wait
        self._rack.acquire(source.read(self._played, stop), converted=synthetic)
        self._played = stop
        return 0
