"""The virtual rack's microcontroller: the real firmware, in lockstep with its caller."""

from __future__ import annotations

import abc
import contextlib
import importlib.util
import io
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import IO, NoReturn, Self, cast

import quietbore_firmware
from quietbore.errors import QuietboreError
from quietbore_firmware.app import Firmware

HEAP = "190k"  # about what an RP2040 leaves free
_PACKET_BYTES = 4000  # fits any pipe, so writing never waits for the other side to read
_PACKAGE = Path(quietbore_firmware.__file__).parent
_SIMULATED_MODULES = Path(__file__).with_name("mcu_modules")
_LAUNCHER = "import sys, micropython_unix; sys.exit(micropython_unix.main())"
_PRINT_VERSION = "import sys; print(*[n for n in sys.implementation.version if n != ''], sep='.')"


class Mcu(abc.ABC):
    """A microcontroller, seen from the other end of its UART."""

    description: str

    @abc.abstractmethod
    def exchange(self, data: bytes) -> bytes:
        """Deliver bytes, let the firmware consume them all, and return what it sent."""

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
    """A script under the real interpreter, on the simulated `machine` module."""

    def __init__(self, script: Path) -> None:
        # The interpreter ships as an extension module, so it is found without PATH.
        command = [sys.executable, "-P", "-c", _LAUNCHER]
        version = subprocess.run([*command, "-c", _PRINT_VERSION], capture_output=True, text=True)
        self.description = f"MicroPython {version.stdout.strip()}"
        search_path = os.pathsep.join([".frozen", str(_SIMULATED_MODULES), str(_PACKAGE.parent)])
        self._console = tempfile.TemporaryFile()  # noqa: SIM115
        our_end, its_end = os.pipe()
        self._process = subprocess.Popen(
            [*command, "-X", f"heapsize={HEAP}", str(script), str(its_end)],
            stdin=subprocess.PIPE,
            stdout=self._console,
            stderr=self._console,
            pass_fds=[its_end],
            env=os.environ | {"MICROPYPATH": search_path},
            start_new_session=True,  # Ctrl-C is for the host, which still has a file to finish
        )
        os.close(its_end)
        self._stdin = cast(IO[bytes], self._process.stdin)
        self._replies = os.fdopen(our_end, "rb")
        self._failure = "The simulated microcontroller was switched off."
        self._sent_at_start = self._collect()

    def exchange(self, data: bytes) -> bytes:
        if self._stdin.closed:
            raise QuietboreError(self._failure)
        replies, self._sent_at_start = [self._sent_at_start], b""
        for at in range(0, len(data), _PACKET_BYTES):
            packet = data[at : at + _PACKET_BYTES]
            try:
                self._stdin.write(len(packet).to_bytes(2, "little") + packet)
                self._stdin.flush()
            except BrokenPipeError:
                self._fail()
            replies.append(self._collect())
        return b"".join(replies)

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        for file in (self._stdin, self._replies, self._console):
            with contextlib.suppress(BrokenPipeError):
                file.close()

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
    """The same firmware in this process."""

    def __init__(self, description: str) -> None:
        self.description = description
        self._port = _MemoryPort()
        self._firmware = Firmware(self._port)

    def exchange(self, data: bytes) -> bytes:
        port = self._port
        port.received, port.sent = io.BytesIO(data), io.BytesIO()
        while port.received.tell() < len(data):
            self._firmware.poll()
        return port.sent.getvalue()

    def close(self) -> None:
        """There is nothing to release."""


class _MemoryPort:
    def __init__(self) -> None:
        self.received, self.sent = io.BytesIO(), io.BytesIO()

    def readinto(self, buffer: bytearray) -> int:
        return self.received.readinto(buffer)

    def write(self, buffer: bytearray) -> int:
        return self.sent.write(buffer)
