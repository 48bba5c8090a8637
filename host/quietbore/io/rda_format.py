"""The messages of Brain Products' Remote Data Access. All are little-endian.

The decoders trust nothing, and raise only `MalformedMessage`.
"""

from __future__ import annotations

import struct
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from quietbore.core.events import Marker
from quietbore.util.errors import QuietboreError

GUID = bytes.fromhex("8E45584396C9864CAF4A98BBF6C91450")
HEADER = struct.Struct("<16sII")  # GUID, size of the whole message, type
START, DATA_16, STOP, DATA, KEEP_ALIVE = 1, 2, 3, 4, 10_000
MAX_MESSAGE_BYTES = 64 << 20  # over two seconds of 256 channels at 25 kHz
MAX_RESOLUTION = 1e6  # a volt for each unit

OWN_TYPE = "Quietbore"  # of the markers that our server adds to the stream's
# In each client's first block. Nothing else that every client accepts can say whose a server is.
GREETING = Marker(OWN_TYPE, "cleaned by Quietbore", 0)

_START = struct.Struct("<Id")  # channels, microseconds between samples
_DATA = struct.Struct("<III")  # block number, samples, markers
_MARKER = struct.Struct("<IiIi")  # size, position in the block, length, channel
_EVERY_CHANNEL = -1


class MalformedMessage(QuietboreError):
    """Bytes that are not RDA."""


class Start(NamedTuple):
    """`rate` is in Hz, and 0 while no signal runs. `resolutions` are microvolts for one unit."""

    names: tuple[str, ...]
    rate: float
    resolutions: NDArray[np.float64]


class Data(NamedTuple):
    """`samples` are of shape (time, channel). A marker's position counts from the first."""

    number: int
    samples: NDArray[np.float32]
    markers: list[Marker]


def message(kind: int, body: bytes = b"") -> bytes:
    return HEADER.pack(GUID, HEADER.size + len(body), kind) + body


def encode_start(names: Sequence[str], rate: float, resolution: ArrayLike = 1.0) -> bytes:
    """There is one resolution, or one a channel. Some clients take it to be 1 whatever it is."""
    resolutions = np.full(len(names), resolution, "<f8").tobytes()
    return message(START, _START.pack(len(names), 1e6 / rate) + resolutions + _texts(names))


def encode_data(number: int, samples: NDArray[np.floating], markers: Sequence[Marker]) -> bytes:
    """A marker's position counts from the first of these samples."""
    parts = [
        _DATA.pack(number % 2**32, len(samples), len(markers)),
        samples.astype("<f4").tobytes(),
    ]
    for marker in markers:
        texts = _texts([marker.kind, marker.description])
        place = min(max(round(marker.position), 0), len(samples) - 1)
        size = _MARKER.size + len(texts)
        parts += _MARKER.pack(size, place, marker.length, _EVERY_CHANNEL), texts
    return message(DATA, b"".join(parts))


class MessageSplitter:
    """Cuts a stream of bytes into messages."""

    def __init__(self) -> None:
        self._unread = bytearray()

    def feed(self, data: bytes) -> None:
        self._unread += data

    def take(self) -> tuple[int, bytes] | None:
        """The type and body of the next message, if all of it has come."""
        if not GUID.startswith(self._unread[: len(GUID)]):
            raise MalformedMessage("what serves at that port does not speak RDA")
        if len(self._unread) < HEADER.size:
            return None
        _, size, kind = HEADER.unpack_from(self._unread)
        if not HEADER.size <= size <= MAX_MESSAGE_BYTES:
            raise MalformedMessage(f"a message claims a size of {size} bytes")
        if len(self._unread) < size:
            return None
        body = bytes(self._unread[HEADER.size : size])
        del self._unread[:size]
        return kind, body


def decode_start(body: bytes) -> Start:
    channels, interval = _unpack(_START, body, 0, "a start message")
    names_at = _START.size + 8 * channels
    *names, _ = body[names_at:].split(b"\0", channels)
    if len(body) < names_at or len(names) < channels:
        raise MalformedMessage(f"a start message is too short for its {channels} channels")
    resolutions = np.frombuffer(body, "<f8", channels, _START.size)
    if not (interval and channels):
        return Start((), 0.0, resolutions[:0])
    if not 1 <= interval <= 1e6:
        raise MalformedMessage(f"a start message claims {interval:g} µs between samples")
    if not np.all((np.abs(resolutions) > 0) & (np.abs(resolutions) <= MAX_RESOLUTION)):
        raise MalformedMessage("a start message gives a channel an impossible resolution")
    return Start(tuple(map(_text, names)), round(1e6 / interval, 6), resolutions)


def decode_data(body: bytes, channels: int, kind: int = DATA) -> Data:
    number, count, marked = _unpack(_DATA, body, 0, "a block")
    dtype = np.dtype("<i2" if kind == DATA_16 else "<f4")
    at, markers = _DATA.size + count * channels * dtype.itemsize, []
    if at + marked * _MARKER.size > len(body):
        raise MalformedMessage(f"a block is too short for its {count} samples and {marked} markers")
    for _ in range(marked):
        size, position, length, _ = _unpack(_MARKER, body, at, "a marker")
        if not _MARKER.size <= size <= len(body) - at:
            raise MalformedMessage(f"a marker claims a size of {size} bytes")
        type_, description, *_ = *body[at + _MARKER.size : at + size].split(b"\0"), b""
        markers.append(Marker(_text(type_), _text(description), position, length))
        at += size
    if len(body) - at >= count * dtype.itemsize > 0:  # as another number of channels would leave
        raise MalformedMessage(f"a block holds more than {count} samples of {channels} channels")
    samples = np.frombuffer(body, dtype, count * channels, _DATA.size)
    return Data(number, samples.astype(np.float32).reshape(count, channels), markers)


def _unpack(layout: struct.Struct, body: bytes, at: int, what: str) -> tuple[Any, ...]:
    if at + layout.size > len(body):
        raise MalformedMessage(f"{what} is cut short")
    return layout.unpack_from(body, at)


def _text(encoded: bytes) -> str:
    """Recorder runs on Windows, so what is not UTF-8 is taken to be in its usual code page."""
    try:
        return encoded.decode()
    except UnicodeDecodeError:
        return encoded.decode("cp1252", errors="replace")


def _texts(texts: Iterable[str]) -> bytes:
    return b"".join(text.replace("\0", "\\0").encode(errors="replace") + b"\0" for text in texts)
