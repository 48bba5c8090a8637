"""A pulse oximeter's outputs: two voltages, Nonin's formats 2 and 7, or its line of text."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from quietbore.protocol.registers import Oximeter

FRAMES_A_SECOND, PACKET_FRAMES = 75, 25
BAUD = 9600
SENSOR_OFF = 0x18  # the status bits for out of track and sensor alarm
NO_SPO2, NO_PULSE_RATE = 127, 511
ADC_VOLTS, OUT_OF_TRACK_VOLTS = 3.3, 1.27


def encode_frame(
    kind: int, number: int, pleth: int, spo2: int, pulse_rate: int, status: int = 0
) -> bytes:
    """Frame `number` of a stream in format 2 (8 bits of `pleth`) or 7 (16 bits)."""
    position = number % PACKET_FRAMES
    status |= 0x80 | (position == 0)
    rotating = {0: pulse_rate >> 7, 1: pulse_rate & 0x7F, 2: spo2}.get(position, 0)
    head = (1, status, pleth) if kind == Oximeter.NONIN_2 else (status, *divmod(pleth, 256))
    return bytes([*head, rotating, (sum(head) + rotating) % 256])


def encode_line(spo2: int, pulse_rate: int) -> bytes:
    saturation = "---" if spo2 == NO_SPO2 else spo2
    pulse = "---" if pulse_rate == NO_PULSE_RATE else pulse_rate
    return f"SPO2={saturation:>3} HR={pulse:>3}\r\n".encode()


class OximeterSignal:
    """Plays `finger`, a wave from 0 to about 1 at the ADC's `rate`, round and round.

    `kind` is a value of MCU_OXIMETER. The numbers it shows are constant. The sensor is off in each
    range of samples in `off`.
    """

    def __init__(
        self,
        kind: int,
        finger: ArrayLike,
        rate: float,
        *,
        spo2: int = 97,
        pulse_rate: int | None = None,
        off: Sequence[range] = (),
    ) -> None:
        self.kind, self._rate, self._off = Oximeter(kind), rate, off
        self._finger = np.asarray(finger, float)
        self.spo2 = spo2
        self.pulse_rate = self._count_pulses() if pulse_rate is None else pulse_rate

    def serial(self, start: int, stop: int) -> bytes:
        """The bytes that finish arriving from sample `start` up to `stop`."""
        if self.kind in (Oximeter.NONE, Oximeter.ANALOG):
            return b""
        hertz, bits = (1, 11) if self.kind is Oximeter.NONIN_TEXT else (FRAMES_A_SECOND, 10)
        data = bytearray()
        for number in range(int(start * hertz / self._rate), int(stop * hertz / self._rate) + 1):
            sent = number * self._rate / hertz
            for count, byte in enumerate(self._message(number, round(sent)), start=1):
                if start <= sent + count * bits * self._rate / BAUD < stop:
                    data.append(byte)
        return bytes(data)

    def analog(self, index: int) -> tuple[int, int]:
        """The pulse wave's pin and the SpO2 pin, as `machine.ADC.read_u16` gives them."""
        if self.kind is not Oximeter.ANALOG:
            return 0, 0
        volts = OUT_OF_TRACK_VOLTS if self._is_off(index) else self.spo2 / 100
        return round(self._wave(index) / ADC_VOLTS * 65535), round(volts / ADC_VOLTS * 65535)

    def _message(self, number: int, index: int) -> bytes:
        off = self._is_off(index)
        numbers = (NO_SPO2, NO_PULSE_RATE) if off else (self.spo2, self.pulse_rate)
        if self.kind is Oximeter.NONIN_TEXT:
            return encode_line(*numbers)
        pleth = round(self._wave(index) * (255 if self.kind is Oximeter.NONIN_2 else 65535))
        return encode_frame(self.kind, number, pleth, *numbers, status=SENSOR_OFF * off)

    def _wave(self, index: int) -> float:
        """From 0 to 1 of the output's range."""
        if self._is_off(index):
            return 0.5
        return min(max(0.1 + 0.6 * float(self._finger[index % len(self._finger)]), 0.0), 1.0)

    def _is_off(self, index: int) -> bool:
        return any(index in span for span in self._off)

    def _count_pulses(self) -> int:
        rises = np.flatnonzero(np.diff((self._finger > 0.6 * self._finger.max()).astype(int)) > 0)
        if len(rises) < 2:
            return NO_PULSE_RATE
        return min(round(60 * self._rate / float(np.median(np.diff(rises)))), NO_PULSE_RATE)
