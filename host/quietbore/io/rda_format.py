"""The messages of Brain Products' Remote Data Access, in its float32 form. All little-endian."""

from __future__ import annotations

import struct
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from quietbore.core.events import Marker

GUID = bytes.fromhex("8E45584396C9864CAF4A98BBF6C91450")
HEADER = struct.Struct("<16sII")  # GUID, size of the whole message, type
START, STOP, DATA = 1, 3, 4

_START = struct.Struct("<Id")  # channels, microseconds between samples
_DATA = struct.Struct("<III")  # block number, samples, markers
_MARKER = struct.Struct("<IIIi")  # size, position in the block, length, channel
_EVERY_CHANNEL = -1


def message(kind: int, body: bytes = b"") -> bytes:
    return HEADER.pack(GUID, HEADER.size + len(body), kind) + body


def encode_start(names: Sequence[str], rate: float) -> bytes:
    resolutions = np.ones(len(names), "<f8").tobytes()  # some clients ignore them
    return message(START, _START.pack(len(names), 1e6 / rate) + resolutions + _texts(names))


def decode_start(body: bytes) -> tuple[tuple[str, ...], float, NDArray[np.float64]]:
    """The names, the rate and each channel's microvolts per unit."""
    channels, interval = _START.unpack_from(body)
    resolutions = np.frombuffer(body, "<f8", channels, _START.size)
    names = body[_START.size + resolutions.nbytes :].decode(errors="replace").split("\0")
    return tuple(names[:channels]), 1e6 / interval, resolutions


def encode_data(number: int, samples: NDArray[np.float64], markers: Sequence[Marker]) -> bytes:
    """A marker's position counts from the first of these samples."""
    parts = [
        _DATA.pack(number % 2**32, len(samples), len(markers)),
        samples.astype("<f4").tobytes(),
    ]
    for kind, description, position in markers:
        texts = _texts([kind, description])
        place = min(max(round(position), 0), len(samples) - 1)
        parts += _MARKER.pack(_MARKER.size + len(texts), place, 1, _EVERY_CHANNEL), texts
    return message(DATA, b"".join(parts))


def decode_data(body: bytes, channels: int) -> tuple[NDArray[np.float32], list[Marker]]:
    _, count, marked = _DATA.unpack_from(body)
    samples = np.frombuffer(body, "<f4", count * channels, _DATA.size)
    at, markers = _DATA.size + samples.nbytes, []
    for _ in range(marked):
        size, position, _, _ = _MARKER.unpack_from(body, at)
        kind, description, *_ = (
            body[at + _MARKER.size : at + size].decode(errors="replace").split("\0")
        )
        markers.append(Marker(kind, description, position))
        at += size
    return samples.reshape(count, channels), markers


def _texts(texts: Iterable[str]) -> bytes:
    return b"".join(text.replace("\0", "\\0").encode() + b"\0" for text in texts)
