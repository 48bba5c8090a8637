"""The virtual rack's microcontroller: the real firmware, in lockstep with its caller."""

from __future__ import annotations

import abc
import contextlib
import importlib.util
import os
import struct
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, NamedTuple, NoReturn, Self, cast

import quietbore_firmware
from quietbore.util.errors import QuietboreError
from quietbore_firmware.app import Firmware
from quietbore_firmware.clock import TICKS_MASK

HEAP = "190k"  # about what an RP2040 leaves free
_PIECE_BYTES = 1000  # fits a simulated UART
_BATCH_BYTES = 2000  # with one more piece it fits any pipe, so writing never waits for a reader
_PACKAGE = Path(quietbore_firmware.__file__).parent
_SIMULATED_MODULES = Path(__file__).with_name("mcu_modules")
_LAUNCHER = "import sys, micropython_unix; sys.exit(micropython_unix.main())"
_PRINT_VERSION = "import sys; print(*[n for n in sys.implementation.version if n != ''], sep='.')"


class Moment(NamedTuple):
    """Time passes, and then bytes arrive at the two UARTs and the analog pins take new values."""

    elapsed_us: int = 0
    link: bytes = b""
    serial: bytes = b""
    pleth: int = 0
    spo2: int = 0

    def pieces(self) -> Iterator[Moment]:
        for at in range(0, max(len(self.link), len(self.serial), 1), _PIECE_BYTES):
            part, elapsed_us = slice(at, at + _PIECE_BYTES), 0 if at else self.elapsed_us
            yield Moment(elapsed_us, self.link[part], self.serial[part], self.pleth, self.spo2)

    def encode(self, answer: bool) -> bytes:
        """For the simulated `machine`, which says when it is idle again if `answer` is set."""
        fields = self.elapsed_us, self.pleth, self.spo2, len(self.link), len(self.serial), answer
        return struct.pack("<I4H?", *fields) + self.link + self.serial


class Mcu(abc.ABC):
    """A microcontroller, seen from the other end of its UART."""

    description: str

    def exchange(self, data: bytes) -> bytes:
        """Deliver bytes, let the firmware consume them all, and return what it sent."""
        return self.play([Moment(link=data)])

    @abc.abstractmethod
    def play(self, moments: Iterable[Moment]) -> bytes:
        """The same, for each moment in turn. No other time passes."""

    @abc.abstractmethod
    def close(self) -> None:
        """Switch it off. Closing twice does no harm."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def start_mcu(prefer_micropython: bool = True) -> Mcu:
    """The firmware under MicroPython if that is wanted and installed, or else under CPython."""
    if not prefer_micropython:
        return CPythonMcu("CPython")
    if not has_micropython():
        return CPythonMcu("CPython (no MicroPython build is installed)")
    installed = _PACKAGE / "main.py"  # a checkout keeps it beside the package
    return MicroPythonMcu(installed if installed.exists() else _PACKAGE.with_name("main.py"))


def has_micropython() -> bool:
    return importlib.util.find_spec("micropython_unix") is not None


class MicroPythonMcu(Mcu):
    """A script under the real interpreter, on the simulated `machine`, `rp2` and `time`.

    The folder `flash` is its file system. By default that is empty, and lasts until it is closed.
    """

    def __init__(self, script: Path, flash: Path | None = None) -> None:
        # The interpreter ships as an extension module, so it is found without PATH.
        command = [sys.executable, "-P", "-c", _LAUNCHER]
        version = subprocess.run([*command, "-c", _PRINT_VERSION], capture_output=True, text=True)
        self.description = f"MicroPython {version.stdout.strip()}"
        search_path = os.pathsep.join([".frozen", str(_SIMULATED_MODULES), str(_PACKAGE.parent)])
        self._console = tempfile.TemporaryFile()  # noqa: SIM115
        self._blank_flash = tempfile.TemporaryDirectory()
        our_end, its_end = os.pipe()
        self._process = subprocess.Popen(
            [*command, "-X", f"heapsize={HEAP}", str(script.resolve()), str(its_end)],
            stdin=subprocess.PIPE,
            stdout=self._console,
            stderr=self._console,
            cwd=flash or self._blank_flash.name,
            pass_fds=[its_end],
            env=os.environ | {"MICROPYPATH": search_path},
            start_new_session=True,  # Ctrl-C is for the host, which still has a file to finish
        )
        os.close(its_end)
        self._stdin = cast(IO[bytes], self._process.stdin)
        self._replies = os.fdopen(our_end, "rb")
        self._failure = "The simulated microcontroller was switched off."
        self._sent_at_start = self._collect()

    def play(self, moments: Iterable[Moment]) -> bytes:
        if self._stdin.closed:
            raise QuietboreError(self._failure)
        replies, self._sent_at_start = [self._sent_at_start], b""
        pieces = [piece for moment in moments for piece in moment.pieces()]
        batch = bytearray()
        for count, piece in enumerate(pieces, start=1):
            answer = count == len(pieces) or len(batch) > _BATCH_BYTES
            batch += piece.encode(answer)
            if answer:
                replies.append(self._deliver(batch))
                batch.clear()
        return b"".join(replies)

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        for file in (self._stdin, self._replies, self._console):
            with contextlib.suppress(BrokenPipeError):
                file.close()
        self._blank_flash.cleanup()

    def _deliver(self, batch: bytearray) -> bytes:
        try:
            self._stdin.write(batch)
            self._stdin.flush()
        except BrokenPipeError:
            self._fail()
        return self._collect()

    def _collect(self) -> bytes:
        """What the firmware sends until it next waits for input."""
        sent = bytearray()
        while length := int.from_bytes(self._read(2), "little"):
            sent += self._read(length)
        return bytes(sent)

    def _read(self, count: int) -> bytes:
        data = self._replies.read(count)
        if len(data) < count:
            self._fail()
        return data

    def _fail(self) -> NoReturn:
        status = self._process.wait()
        self._console.seek(0)
        traceback = self._console.read().decode(errors="replace")
        self._failure = f"The firmware stopped with status {status}.\n{traceback}".strip()
        self.close()
        raise QuietboreError(self._failure)


class CPythonMcu(Mcu):
    """The same firmware in this process, on a board with no flash and no trigger interface."""

    def __init__(self, description: str) -> None:
        self.description = description
        self._board = MemoryBoard()
        self._firmware = Firmware(self._board)

    def play(self, moments: Iterable[Moment]) -> bytes:
        for moment in moments:
            self._board.begin(moment)
            while self._firmware.poll():
                pass
        sent = bytes(self._board.link.sent)
        self._board.link.sent.clear()
        return sent

    def close(self) -> None:
        """There is nothing to release."""


class MemoryBoard:
    watchdog_reset = False

    def __init__(self) -> None:
        self.link, self.oximeter = _MemoryPort(), _MemoryPort()
        self._moment, self._microseconds = Moment(), 0

    def begin(self, moment: Moment) -> None:
        self._moment = moment
        self._microseconds += moment.elapsed_us
        self.link.received += moment.link
        self.oximeter.received += moment.serial

    def read_pleth(self) -> int:
        return self._moment.pleth

    def read_spo2(self) -> int:
        return self._moment.spo2

    def ticks_us(self) -> int:
        return self._microseconds & TICKS_MASK

    def configure_trigger(self, *settings: int) -> None:
        """The virtual rack's triggers go straight to the FPGA."""

    def unlock_heap(self) -> None:
        """CPython's has no lock."""

    def load_settings(self) -> dict[int, int]:
        return {}

    def save_settings(self, settings: dict[int, int]) -> None:
        """It is never switched on again."""


class _MemoryPort:
    def __init__(self) -> None:
        self.received, self.sent = bytearray(), bytearray()

    def any(self) -> int:
        return len(self.received)

    def readinto(self, buffer: bytearray, count: int) -> int:
        buffer[:count] = self.received[:count]
        del self.received[:count]
        return count

    def write(self, buffer: bytearray) -> int:
        self.sent += buffer
        return len(buffer)
