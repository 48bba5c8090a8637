"""Commands to a rack, and frames from it."""

import contextlib
import time
from typing import Protocol, Self

import serial

from quietbore.protocol import VERSION, Register
from quietbore.protocol.decoder import ControlFrame, Decoded, FrameDecoder
from quietbore.protocol.frames import (
    CONTROL_BODY,
    SERIAL_BAUD,
    FrameKind,
    Result,
    encode_control,
    frame_length,
)
from quietbore.protocol.messages import Message, MessageKind
from quietbore.util.errors import QuietboreError

READ_SECONDS = 0.003  # the longest that one read gathers bytes for
READ_BYTES = 1 << 20
# After this many reads that return this soon, the host is behind, and reads all there is.
BACKLOG_READS, IMMEDIATE_SECONDS = 3, 0.0002
SLACK_BYTES = 2 * frame_length(CONTROL_BODY.size)  # for the control frames among the samples
ANSWER_SECONDS = 1.0  # before a command is sent again; a dead rack takes ATTEMPTS of these
ATTEMPTS = 4
# pyserial gives a Windows port 4096 bytes, which the rack can fill in a millisecond. A driver
# refuses in silence, so sizes are asked for in turn, and the largest that it takes stands.
RECEIVE_BUFFER_BYTES, SEND_BUFFER_BYTES = (1 << 16, 1 << 20, 1 << 24), 4096

_REFUSALS: dict[int, str] = {
    Result.UNKNOWN: "it has no such register",
    Result.READ_ONLY: "that register is read-only",
    Result.OUT_OF_RANGE: "the value is out of range",
    Result.RUNNING: "it is acquiring",
}


class LinkLost(QuietboreError):
    """The port failed, or the rack stopped answering."""


class UnknownRegister(QuietboreError):
    """The rack was flashed with a release that lacks the register."""


class Port(Protocol):
    """The part of a pyserial port that is used."""

    def read(self, size: int, /) -> bytes: ...
    def write(self, data: bytes, /) -> int | None: ...
    def open(self) -> None: ...
    def close(self) -> None: ...


def open_port(url: str) -> Port:
    """A serial port by name, or anything that pyserial has a URL for."""
    try:
        return serial.serial_for_url(url, SERIAL_BAUD, timeout=READ_SECONDS, exclusive=True)
    except (serial.SerialException, ValueError) as error:
        raise LinkLost(f"cannot open the port {url}: {error.__context__ or error}") from error


class Connection:
    """Reads and writes registers. Frames that arrive meanwhile are kept for `receive`."""

    def __init__(self, port: Port) -> None:
        self.decoder = FrameDecoder()
        self.port_name = str(getattr(port, "port", ""))
        self._port = port
        self._backlog: list[Decoded] = []
        self._tag = self._immediate_reads = 0
        self._enlarge_buffer()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._port.close()

    def reopen(self) -> None:
        self.close()
        try:
            self._port.open()
        except OSError as error:
            raise LinkLost(f"cannot open the port: {error.__context__ or error}") from error
        self._enlarge_buffer()
        self.decoder.other_version = None

    def read(self, register: Register) -> int:
        return self._command(FrameKind.READ, register, 0)[0]

    def has(self, register: Register) -> bool:
        """Whether the rack's release knows the register."""
        try:
            self.read(register)
        except UnknownRegister:
            return False
        return True

    def write(self, register: Register, value: int) -> int:
        """Set a register, and return the index of the first sample that the value applies to."""
        return self._command(FrameKind.WRITE, register, value)[1]

    def post(self, register: Register, value: int) -> None:
        """Set a register without waiting to hear that it was."""
        self._send(encode_control(FrameKind.WRITE, 0, register.address, value))

    def receive(self, samples: int | None = None) -> list[Decoded]:
        """What has arrived since the last call. It waits for `samples`, or a few milliseconds."""
        if not self._backlog:
            exact = samples is not None and self._immediate_reads < BACKLOG_READS
            self._fetch(self.decoder.bytes_for(samples or 0) + SLACK_BYTES if exact else READ_BYTES)
        received, self._backlog = self._backlog, []
        return received

    def _enlarge_buffer(self) -> None:
        """Only a Windows port has this setting, and each opening resets it."""
        if set_buffer_size := getattr(self._port, "set_buffer_size", None):
            for size in RECEIVE_BUFFER_BYTES:
                set_buffer_size(rx_size=size, tx_size=SEND_BUFFER_BYTES)

    def _send(self, frame: bytes) -> None:
        try:
            self._port.write(frame)
        except OSError as error:
            raise LinkLost(f"the link to the rack broke: {error}") from error

    def _fetch(self, size: int = READ_BYTES) -> list[ControlFrame]:
        began = time.perf_counter()
        try:
            data = self._port.read(size)
        except OSError as error:
            raise LinkLost(f"the link to the rack broke: {error}") from error
        # Bytes that were there at once, or that fill a long read, show that more are waiting.
        immediate = time.perf_counter() - began < IMMEDIATE_SECONDS or len(data) > READ_BYTES / 8
        self._immediate_reads = self._immediate_reads + 1 if immediate else 0
        if not data:
            return []
        self._backlog.append(self.decoder.feed(data))
        if (version := self.decoder.other_version) is not None:
            raise QuietboreError(
                f"the rack speaks protocol version {version} and this program version {VERSION}; "
                "flash the rack from the same release"
            )
        return self._backlog[-1].controls

    def _command(self, kind: FrameKind, register: Register, value: int) -> tuple[int, int]:
        self._tag = self._tag % 255 + 1
        frame = encode_control(kind, 0, register.address, value, tag=self._tag)
        for _ in range(ATTEMPTS):
            self._send(frame)
            deadline = time.monotonic() + ANSWER_SECONDS
            while time.monotonic() < deadline:
                for control in self._fetch():
                    address, tag, result, content = _as_answer(control)
                    if (address, tag) != (register.address, self._tag):
                        continue
                    if result != Result.OK:
                        what = (
                            f"{register.name} = {value}"
                            if kind is FrameKind.WRITE
                            else register.name
                        )
                        reason = _REFUSALS.get(result, f"result {result}")
                        error = UnknownRegister if result == Result.UNKNOWN else QuietboreError
                        raise error(f"the rack refused {what}: {reason}")
                    return register.from_word(content), control.sample
        silent = "the rack's microcontroller" if register.on_mcu else "the rack"
        raise LinkLost(f"{silent} does not answer; check its power, cable and flashing")


def _as_answer(control: ControlFrame) -> tuple[int, int, int, int]:
    """Address, tag, result and value. Anything but an answer has tag 0, which no command has."""
    if control.kind == FrameKind.ACK:
        return CONTROL_BODY.unpack(control.payload)
    if control.kind == FrameKind.MCU:
        message = Message.from_body(control.payload)
        if message.kind == MessageKind.ACK:
            return message.sample & 0xFF, message.detail, message.sample >> 8, message.value
    return 0, 0, 0, 0
