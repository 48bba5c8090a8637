"""Messages between the FPGA and the microcontroller, on a UART. All fields are little-endian.

    sync (1)  kind (1)  index (3)  value (3, signed)  detail (1)  CRC-16 (2)

The eight bytes between sync and CRC are the body, which the FPGA passes to the host in an MCU
frame. The CRC is CRC-16/XMODEM over sync and body. No field is wider than 24 bits, because
MicroPython allocates any integer past 30.
"""

import binascii
import enum
from typing import NamedTuple

SYNC = b"\xb5"
BODY_LENGTH = 8
LENGTH = len(SYNC) + BODY_LENGTH + 2
INDEX_BITS = 24
BAUD = 1_000_000


class MessageKind(enum.IntEnum):
    # To the microcontroller.
    ECG = 1  # index: last of the summed samples; value: scaled sum; detail: their flags, ORed
    READ = 2  # index: register address; detail: tag
    WRITE = 3  # the same, with a value
    START = 4  # acquisition began, so the sample index is back at 0
    # From the microcontroller.
    ACK = 16  # index: register address + 256 * Result; value: its content; detail: tag
    STATUS = 17  # index: register address; value: its content
    BEAT = 18  # index: R peak; value: samples until it was known; detail: quality
    BEAT_WITHDRAWN = 19  # index: as in the BEAT; value: samples until it was withdrawn
    PULSE_PEAK = 20  # as BEAT, for a systolic peak of the PPG
    PLETH = 21  # value: the oximeter's PPG
    SPO2 = 22  # value: percent
    PULSE_RATE = 23  # value: beats a minute, by the oximeter


class Message(NamedTuple):
    kind: int
    sample: int  # the index field
    value: int = 0
    detail: int = 0

    @classmethod
    def from_body(cls, body: bytes) -> "Message":
        value = int.from_bytes(body[4:7], "little", signed=True)
        return cls(body[0], int.from_bytes(body[1:4], "little"), value, body[7])

    def body(self) -> bytes:
        index = (self.sample % 2**INDEX_BITS).to_bytes(3, "little")
        value = self.value.to_bytes(3, "little", signed=True)
        return bytes([self.kind, *index, *value, self.detail])

    def encode(self) -> bytes:
        checked = SYNC + self.body()
        return checked + binascii.crc_hqx(checked, 0).to_bytes(2, "little")


class MessageDecoder:
    """Finds the messages in a byte stream, however it is cut or damaged."""

    def __init__(self) -> None:
        self.errors = 0
        self._pending = b""

    def feed(self, data: bytes) -> list[Message]:
        data, at, messages = self._pending + data, 0, []
        while (at := data.find(SYNC, at)) >= 0 and at + LENGTH <= len(data):
            message = Message.from_body(data[at + 1 : at + 1 + BODY_LENGTH])
            if message.encode() == data[at : at + LENGTH]:
                messages.append(message)
                at += LENGTH
            else:
                self.errors += 1
                at += 1
        self._pending = data[at:] if at >= 0 else b""
        return messages


def widen_index(low_bits: int, near: int, bits: int = INDEX_BITS) -> int:
    """The sample index closest to `near` that ends in `low_bits`."""
    half = 1 << (bits - 1)
    return near + (low_bits - near + half) % (1 << bits) - half
