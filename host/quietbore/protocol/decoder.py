"""From the rack's bytes to arrays."""

import zlib
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from quietbore.protocol import frames
from quietbore.protocol.frames import HEADER, FrameKind

_LONGEST = frames.samples_length(frames.MAX_CHANNELS)
_RESIDUE = zlib.crc32(bytes(4))  # the CRC of anything followed by its own CRC
_HEADER = np.dtype(
    [("sync", "S2"), ("version", "u1"), ("kind", "u1"), ("length", "<u2"), ("index", "<u4")]
)


class Note(NamedTuple):
    """Any frame but SAMPLES."""

    kind: int
    sample: int  # the index field
    payload: bytes


class Decoded(NamedTuple):
    """The frames in some bytes. Samples are ADC counts, of shape (frame, channel)."""

    indices: NDArray[np.uint32]
    raw: NDArray[np.int32]
    corrected: NDArray[np.int32]
    flags: NDArray[np.uint8]
    notes: list[Note]


class FrameDecoder:
    """Finds every whole frame in a byte stream, however it is cut or damaged.

    Each sync pattern is tried on its own, so damage costs only the frames that it touches.
    SAMPLES frames that do not hold `channels` are passed over.
    """

    def __init__(self, channels: int = 1) -> None:
        self.channels = channels
        self.damaged_bytes = 0
        self.other_version: int | None = None
        self._pending = b""

    def feed(self, data: bytes) -> Decoded:
        data = self._pending + data
        # The padding lets a header or a frame be cut out at any position.
        octets = np.frombuffer(data + bytes(frames.frame_length(_LONGEST)), np.uint8)
        starts, headers = self._find_frames(data, octets)

        ours = headers["version"] == frames.VERSION
        if not ours.all():
            self.other_version = int(headers["version"][~ours][0])
        sampled = headers["kind"] == FrameKind.SAMPLES
        noted = ours & ~sampled & (headers["length"] == frames.NOTE.size)
        notes = [
            Note(kind, index, data[start + HEADER.size : start + HEADER.size + length])
            for start, (_, _, kind, length, index) in zip(
                starts[noted].tolist(), headers[noted].tolist(), strict=True
            )
        ]

        length = frames.samples_length(self.channels)
        sampled &= ours & (headers["length"] == length)
        payloads = sliding_window_view(octets, length)[starts[sampled] + HEADER.size]
        words = np.zeros((len(payloads), self.channels, 2, 4), np.uint8)
        words[..., 1:] = payloads[:, :-1].reshape(-1, self.channels, 2, 3)
        counts = words.view("<i4")[..., 0] >> 8
        indices = headers["index"][sampled]
        return Decoded(indices, counts[..., 0], counts[..., 1], payloads[:, -1], notes)

    def _find_frames(self, data: bytes, octets: NDArray[np.uint8]) -> tuple[NDArray, NDArray]:
        """Where each good frame starts, and its header. Keeps what may yet become one."""
        starts = np.flatnonzero(octets[: len(data)] == frames.SYNC[0])
        starts = starts[(octets[starts + 1] == frames.SYNC[1]) | (starts + 1 == len(data))]
        headers = sliding_window_view(octets, HEADER.size)[starts].view(_HEADER)[:, 0]
        ends = starts + frames.frame_length(0) + headers["length"]
        plausible = headers["length"] <= _LONGEST

        good = np.flatnonzero(plausible & (ends <= len(data)))
        view = memoryview(data)
        spans = map(slice, starts[good].tolist(), ends[good].tolist())
        checks = np.fromiter(map(zlib.crc32, map(view.__getitem__, spans)), np.uint32, len(good))
        good = good[checks == _RESIDUE]
        # Samples could spell out a frame inside a frame.
        good = good[starts[good] >= np.maximum.accumulate(np.r_[0, ends[good]])[:-1]]

        done = ends[good[-1]] if len(good) else 0
        unfinished = starts[plausible & (ends > len(data)) & (starts >= done)]
        keep = int(unfinished[0]) if len(unfinished) else len(data)
        self.damaged_bytes += keep - int((ends - starts)[good].sum())
        self._pending = data[keep:]
        return starts[good], headers[good]
