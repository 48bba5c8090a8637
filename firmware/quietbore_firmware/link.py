"""Messages to and from the FPGA, as `quietbore.protocol.messages` lays them out."""

from array import array

from quietbore_firmware.wire import LENGTH, MAX_VALUE, SYNC

TYPE_CHECKING = False
if TYPE_CHECKING:
    from quietbore_firmware.hints import Port, Receiver

# What polling an input comes to: nothing to do, work done, or work done and more waiting.
IDLE, WORKED, MORE = range(3)

_CRC_AT = LENGTH - 2


def _crc_of_byte(byte: int) -> int:
    crc = byte << 8
    for _ in range(8):
        crc = (crc << 1 ^ 0x1021 if crc & 0x8000 else crc << 1) & 0xFFFF
    return crc


_CRC_TABLE = array("H", [_crc_of_byte(byte) for byte in range(256)])


def _crc(message: bytearray) -> int:
    """CRC-16/XMODEM of the sync byte and body."""
    crc, table = 0, _CRC_TABLE
    for at in range(_CRC_AT):
        crc = (crc & 0xFF) << 8 ^ table[crc >> 8 ^ message[at]]
    return crc


def _get_24(message: bytearray, at: int) -> int:
    return message[at] | message[at + 1] << 8 | message[at + 2] << 16


def _put_24(message: bytearray, at: int, field: int) -> None:
    message[at] = field & 0xFF
    message[at + 1] = field >> 8 & 0xFF
    message[at + 2] = field >> 16 & 0xFF


class Link:
    """Hands every valid message to `receive`, however the stream is cut or damaged."""

    def __init__(self, port: "Port", receive: "Receiver") -> None:
        self.errors = 0
        self._port = port
        self._receive = receive
        self._incoming = bytearray(LENGTH)
        self._outgoing = bytearray(LENGTH)
        self._byte = bytearray(1)
        self._sliding = False
        self._dropped = 0

    def poll(self) -> int:
        """Take a message, or a byte after damage. Returns IDLE, WORKED or MORE."""
        port, message = self._port, self._incoming
        spare = port.any() - (1 if self._sliding else LENGTH)
        if spare < 0:  # asked for more than it has, a UART would wait
            return IDLE
        if self._sliding:
            port.readinto(self._byte, 1)
            message[-1] = self._byte[0]
        else:
            port.readinto(message, LENGTH)
        if message[0] == SYNC and _crc(message) == message[-2] | message[-1] << 8:
            self._sliding, self._dropped = False, 0
            value = (_get_24(message, 5) ^ 0x800000) - 0x800000
            self._receive(message[1], _get_24(message, 2), value, message[8])
        else:
            self._drop_byte()
        return MORE if spare else WORKED

    def send(self, kind: int, index: int, value: int, detail: int) -> None:
        message = self._outgoing
        message[0] = SYNC
        message[1] = kind
        _put_24(message, 2, index)
        _put_24(message, 5, value)
        message[8] = detail
        crc = _crc(message)
        message[-2] = crc & 0xFF
        message[-1] = crc >> 8
        self._port.write(message)

    def _drop_byte(self) -> None:
        """Slide along by one byte. Each message's worth of lost bytes is one error."""
        if self._dropped == 0 and self.errors < MAX_VALUE:
            self.errors += 1
        self._dropped = (self._dropped + 1) % LENGTH
        self._sliding = True
        message = self._incoming
        for at in range(LENGTH - 1):
            message[at] = message[at + 1]
