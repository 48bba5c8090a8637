"""From the rack's bytes to arrays."""

import zlib
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from quietbore.protocol import frames
from quietbore.protocol.frames import CRC, HEADER, FrameKind

_MAX_PAYLOAD = frames.samples_length(frames.MAX_CHANNELS)
_RESIDUE = zlib.crc32(bytes(4))  # the CRC of anything followed by its own CRC
_ENVELOPE = frames.frame_length(0)
_CUT_SHORT = (frames.SYNC, 0, 0, 0, 0)  # stands for a header that has not all come
_SAMPLES = FrameKind.SAMPLES.value


class ControlFrame(NamedTuple):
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
    controls: list[ControlFrame]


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

    def bytes_for(self, samples: int) -> int:
        """How many more bytes would finish that many SAMPLES frames."""
        size = frames.frame_length(frames.samples_length(self.channels))
        return max(samples * size - len(self._pending), 1)

    def feed(self, data: bytes) -> Decoded:
        """Take any bytes, and return the frames that they complete."""
        step = frames.frame_length(frames.samples_length(self.channels))
        sample_runs, controls = [], []
        for (_, version, kind, size, index), run in self._find_frames(self._pending + data):
            if version != frames.VERSION:
                self.other_version = version
            elif kind != _SAMPLES:
                if size == frames.CONTROL_BODY.size:
                    controls.append(ControlFrame(kind, index, bytes(run[HEADER.size : -CRC.size])))
            elif size + _ENVELOPE == step:
                sample_runs.append(run)

        count = sum(map(len, sample_runs)) // step
        rows = b"".join(sample_runs) or bytes(step)
        # Each 24-bit count is read with the byte before it, which the shift drops.
        words = np.ndarray((2, count, self.channels), "<i4", rows, HEADER.size - 1, (3, step, 6))
        raw, corrected = np.right_shift(words, 8, order="C")
        indices = np.ndarray(count, "<u4", rows, HEADER.size - 4, (step,)).copy()
        flags = np.ndarray(count, np.uint8, rows, step - CRC.size - 1, (step,)).copy()
        return Decoded(indices, raw, corrected, flags, controls)

    def _find_frames(self, data: bytes) -> list[tuple[tuple, memoryview]]:
        """Each good frame, or run of SAMPLES, with its header. Keeps what may yet be one."""
        view, found, end = memoryview(data), [], len(data)
        at = done = good_bytes = 0
        keep = None  # the first frame that is unfinished, with no good one after it
        while (at := data.find(frames.SYNC, at)) >= 0:
            header = HEADER.unpack_from(data, at) if at + HEADER.size <= end else _CUT_SHORT
            stop = at + _ENVELOPE + header[3]
            if header[3] <= _MAX_PAYLOAD:
                if stop > end:
                    keep = at if keep is None else keep
                elif zlib.crc32(view[at:stop]) == _RESIDUE:
                    if header[2] == _SAMPLES:
                        stop = _end_of_run(data, view, at, stop - at)
                    found.append((header, view[at:stop]))
                    at, good_bytes, keep, done = stop, good_bytes + stop - at, None, stop
                    continue
            at += 1
        if keep is None:
            keep = end - (data.endswith(frames.SYNC[:1]) and done < end)
        self.damaged_bytes += keep - good_bytes
        self._pending = data[keep:]
        return found


def _end_of_run(data: bytes, view: memoryview, first: int, size: int) -> int:
    """Where the valid frames that follow the one at `first`, and begin as it does, end."""
    opening, crc, opens = data[first : first + HEADER.size - 4], zlib.crc32, data.startswith
    at = first + size
    while opens(opening, at) and at + size <= len(data) and crc(view[at : at + size]) == _RESIDUE:
        at += size
    return at
