"""Nonin's serial formats 2 and 7, and its line of text."""

from quietbore_firmware.wire import MAX_VALUE

FRAME_BYTES = 5
FRAMES_A_SECOND = 75
LINE_BYTES = 17

# Bits of the status byte.
SENSOR_FAULT = 0x48  # disconnected, or giving nothing usable
ARTIFACT = 0x20
OUT_OF_TRACK = 0x10
_ALWAYS_SET = 0x80
_PACKET_START = 0x01

_PACKET_FRAMES = 25
_LINE = b"SPO2=### HR=###"
_FIELD, _SPACE, _DASH, _ZERO = b"# -0"
_LINE_ENDS = (13, 10, 32, 42)  # CR, LF, or a space or * before a mark
_MISSING = 1000


class FrameReader:
    """Five-byte frames. After damage it slides along a byte at a time until they fit again."""

    def __init__(self, wide: bool) -> None:
        self.errors = 0
        self.status = self.pleth = self.spo2 = self.pulse_rate = 0
        self.ends_packet = False  # if so, `spo2` and `pulse_rate` are from 25 valid frames
        self._wide = wide  # format 7, with 16 bits of PPG
        self._frame = bytearray(FRAME_BYTES)
        self._filled = self._dropped = 0
        self._valid = self._moved = 0  # frames in a row that fit, and in which the wave moved
        self._position = _PACKET_FRAMES  # in the packet; this value means unknown

    def feed(self, byte: int) -> bool:
        """Whether this byte ends a frame that can be trusted."""
        frame = self._frame
        frame[self._filled] = byte
        self._filled += 1
        if self._filled < FRAME_BYTES:
            return False
        if self._wide:
            status, pleth = frame[0], frame[1] << 8 | frame[2]
        else:
            status, pleth = frame[1] if frame[0] == 1 else 0, frame[2]
        if not status & _ALWAYS_SET or (frame[0] + frame[1] + frame[2] + frame[3]) & 0xFF != byte:
            self._drop_byte()
            return False
        self._filled = self._dropped = 0
        # Noise fits one frame in 512, and a flat wave can fit out of step until a packet starts.
        # So trust takes four frames of a moving wave, or more than a packet of a flat one.
        if self._valid <= _PACKET_FRAMES:
            self._moved = self._moved + 1 if self._valid and pleth != self.pleth else 0
            self._valid = _PACKET_FRAMES + 1 if self._moved == 3 else self._valid + 1
        self.status, self.pleth = status, pleth
        self._follow_packet(frame[3])
        return self._valid > _PACKET_FRAMES

    def _follow_packet(self, byte: int) -> None:
        position = 0 if self.status & _PACKET_START else min(self._position + 1, _PACKET_FRAMES)
        self._position = position
        self.ends_packet = position == _PACKET_FRAMES - 1
        if position == 0:
            self.pulse_rate = (byte & 3) << 7
        elif position == 1:
            self.pulse_rate |= byte & 0x7F
        elif position == 2:
            self.spo2 = byte

    def _drop_byte(self) -> None:
        """Each frame's worth of lost bytes is one error."""
        if self._dropped == 0 and self.errors < MAX_VALUE:
            self.errors += 1
        self._dropped = (self._dropped + 1) % FRAME_BYTES
        self._valid, self._position = 0, _PACKET_FRAMES
        self._filled -= 1
        frame = self._frame
        for at in range(FRAME_BYTES - 1):
            frame[at] = frame[at + 1]


class LineReader:
    """`SPO2=XXX HR=YYY`, among any other text. Dashes give a number that is out of range."""

    def __init__(self) -> None:
        self.errors = 0
        self.spo2 = self.pulse_rate = 0
        self._at = self._number = 0

    def feed(self, byte: int) -> bool:
        """Whether this byte ends a line that is well formed."""
        at = self._at
        if not self._fits(byte):
            if at >= len(b"SPO2") and self.errors < MAX_VALUE:
                self.errors += 1
            self._at = 1 if byte == _LINE[0] else 0
            return False
        self._at = (at + 1) % (len(_LINE) + 1)
        return at == len(_LINE)

    def _fits(self, byte: int) -> bool:
        at = self._at
        if at == len(_LINE):
            self.pulse_rate = self._number
            return byte in _LINE_ENDS
        if _LINE[at] != _FIELD:
            if _LINE[at] == _SPACE:
                self.spo2 = self._number
            self._number = 0
            return byte == _LINE[at]
        if byte == _DASH:
            self._number = _MISSING
        elif _ZERO <= byte <= _ZERO + 9:
            self._number = 10 * self._number + byte - _ZERO
        else:
            return byte == _SPACE and not self._number
        return True
