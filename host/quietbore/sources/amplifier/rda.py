"""A client of BrainVision Recorder's Remote Data Access."""

from __future__ import annotations

import socket
import time
from collections.abc import Iterator

from quietbore.core.clock import SampleClock
from quietbore.io import rda_format
from quietbore.sources.amplifier.assembler import Packet
from quietbore.sources.amplifier.link import POLL_SECONDS, Link, Notice
from quietbore.sources.amplifier.montage import Montage
from quietbore.util.errors import QuietboreError

CONNECT_SECONDS = 1.0
SILENT_SECONDS = 10.0  # a pulled cable closes nothing, so a silent connection is made afresh
# Block numbers that claim more lost time than the clock does, by this much, have started anew.
CLOCK_SLACK_SECONDS = 10.0


class RdaLink(Link):
    """Reads either of Recorder's ports, the float32 one or the int16 one."""

    def __init__(self, address: str, host: str, port: int) -> None:
        super().__init__(address)
        self.host, self.port = host, port
        self._montage: Montage | None = None  # None while Recorder is not monitoring
        self._gaps = GapCounter()

    def _read(self) -> Iterator[Montage | Packet | Notice]:
        told = False
        while not self._closing.is_set():
            try:
                connection = socket.create_connection((self.host, self.port), CONNECT_SECONDS)
            except (socket.gaierror, UnicodeError) as error:
                if not self._gaps.has_begun:
                    raise QuietboreError(
                        f"no computer is called {self.host!r}; check the name, or give its "
                        "IP address"
                    ) from error
            except OSError:
                if not told:
                    told = True
                    yield Notice(
                        f"Nothing answers at {self.address}. Start Recorder, with Remote Data "
                        "Access switched on in its preferences; this goes on trying."
                    )
            else:
                with connection:
                    yield from self._messages(connection)
                told = False
            self._closing.wait(POLL_SECONDS)

    def _messages(self, connection: socket.socket) -> Iterator[Montage | Packet | Notice]:
        connection.settimeout(POLL_SECONDS)
        splitter, heard = rda_format.MessageSplitter(), time.perf_counter()
        self._montage = None
        while not self._closing.is_set() and time.perf_counter() < heard + SILENT_SECONDS:
            try:
                data = connection.recv(1 << 20)
            except TimeoutError:
                continue
            except OSError:
                return
            if not data:
                return
            heard = time.perf_counter()
            splitter.feed(data)
            while message := splitter.take():
                yield from self._decoded(*message, heard)

    def _decoded(self, kind: int, body: bytes, now: float) -> Iterator[Montage | Packet | Notice]:
        if kind == rda_format.START:
            names, rate, resolutions = rda_format.decode_start(body)
            self._montage = Montage.of_voltages(rate, names, resolutions.tolist()) if rate else None
            if self._montage:
                self._gaps.start(rate)
                yield self._montage
        elif kind == rda_format.STOP:
            self._montage = None
            self._gaps.stop()
            yield Notice("Recorder has stopped monitoring. Start it again there to go on.")
        elif kind in (rda_format.DATA, rda_format.DATA_16) and self._montage:
            number, samples, markers = rda_format.decode_data(body, len(self._montage.names), kind)
            yield Packet(samples, markers, *self._gaps.lost_before(number, len(samples), now), now)


class GapCounter:
    """How many samples are lost between blocks: by their numbers, or else by when they arrive."""

    def __init__(self) -> None:
        self.has_begun = False
        self._rate, self._length, self._size = 0.0, 0, 0
        self._clock = SampleClock(1.0)
        self._number: int | None = None  # of the last block, while the numbering runs on
        self._is_steady = True  # every block has had one size

    def start(self, rate: float) -> None:
        if rate != self._rate:
            self._rate, self._length, self._number, self._clock = rate, 0, None, SampleClock(rate)

    def stop(self) -> None:
        self._number = None

    def lost_before(self, number: int, size: int, arrived: float) -> tuple[int, bool]:
        """The samples lost before this block, and whether that count is exact."""
        lost, counted = 0, True
        if self._length:
            late = max(arrived - self._clock.time_of(self._length + size - 1), 0)
            lost, counted = max(round(late * self._rate), 1), False
            if self._number is not None:
                skipped = max((number - self._number) % 2**32 - 1, 0) * self._size
                if skipped <= (late + CLOCK_SLACK_SECONDS) * self._rate:
                    self._is_steady &= size in (0, self._size)
                    lost, counted = skipped, self._is_steady
        self.has_begun, self._number, self._size = True, number, size or self._size
        self._length += lost + size
        self._clock.observe(self._length - 1, arrived)
        return lost, counted
