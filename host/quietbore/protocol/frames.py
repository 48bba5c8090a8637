"""Frames between the FPGA and the host. All fields are little-endian.

    sync (2)  version (1)  kind (1)  length (2)  index (4)  payload (length)  CRC-32 (4)

The envelope is the same in every version, so that a mismatch can be told from damage.
The CRC is zlib's, over all the bytes before it.
"""

import enum
import struct
import zlib

VERSION = 1
SYNC = b"\xa7\x51"
HEADER = struct.Struct("<2sBBHI")
CRC = struct.Struct("<I")
INDEX_BITS = 32
SERIAL_BAUD = 3_000_000  # of the board's own USB port; the FT232H's FIFO ignores it

SAMPLE_BITS = 24
FULL_SCALE = 2 ** (SAMPLE_BITS - 1) - 1
RANGE_MICROVOLTS = 562_500  # at the default gain of 8; files are digitised on this scale
MICROVOLTS_PER_COUNT = RANGE_MICROVOLTS / (FULL_SCALE + 1)
MAX_CHANNELS = 256
BYTES_PER_CHANNEL = 6  # raw, then corrected
RESERVE = 4096  # bytes of the rack's buffer that SAMPLES and STATUS leave free for other frames

# The payload of every frame but SAMPLES and MCU: code, tag, result, a zero byte, value.
CONTROL_BODY = struct.Struct("<BBBxI")


class FrameKind(enum.IntEnum):
    SAMPLES = 1  # one sample of every channel, then a Flag byte
    EVENT = 2  # code is an EventCode
    ACK = 3  # code is a register address, tag is the command's
    STATUS = 4  # code is a register address
    MCU = 5  # the body of a message from the microcontroller
    READ = 16  # from the host
    WRITE = 17  # from the host


class EventCode(enum.IntEnum):
    TRIGGER = 1  # value: phase within the sample, in nanoseconds
    VOLTAGE_TRIGGER = 2
    STIMULUS = 3  # value: the code on the input lines
    RESPONSE = 4
    ADC_FAULT = 5  # value: 1 from the first sample that is not to be trusted, 0 once they are again


class Result(enum.IntEnum):
    OK = 0
    UNKNOWN = 1  # no such register or command
    READ_ONLY = 2
    OUT_OF_RANGE = 3
    RUNNING = 4  # the register can be written only while acquisition is stopped
    VERSION = 5


class Flag(enum.IntFlag):
    """The state of one sample. With no flag set, no scan is known and corrected equals raw."""

    CORRECTED = 1  # a template was subtracted
    LEARNING = 2  # within a scan, but not yet corrected
    CLIPPED = 4  # some channel, raw or corrected, is at the rail
    SWEEP = 8  # the first sample of a volume
    COASTING = 16  # this volume had no trigger
    STOPPED = 32  # the template stopped matching the signal here, and was dropped
    REJECTED = 64  # a trigger came at the wrong time and was ignored
    MISSING = 128  # set by the host: this sample never arrived and was filled in


def samples_length(channels: int) -> int:
    """Payload bytes of a SAMPLES frame."""
    return channels * BYTES_PER_CHANNEL + 1


def frame_length(payload_length: int) -> int:
    return HEADER.size + payload_length + CRC.size


def encode_frame(kind: FrameKind, index: int, payload: bytes, version: int = VERSION) -> bytes:
    frame = HEADER.pack(SYNC, version, kind, len(payload), index % 2**INDEX_BITS) + payload
    return frame + CRC.pack(zlib.crc32(frame))


def encode_control(
    kind: FrameKind, index: int, code: int, value: int, *, tag: int = 0, result: int = Result.OK
) -> bytes:
    return encode_frame(kind, index, CONTROL_BODY.pack(code, tag, result, value % 2**32))
