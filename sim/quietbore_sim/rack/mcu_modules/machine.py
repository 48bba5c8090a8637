"""MicroPython's `machine` module, simulated. This file runs under MicroPython, not CPython.

Each time the firmware idles, the next moment comes from standard input, laid out as
`quietbore_sim.rack.mcu.Moment.encode` gives it. The link sends to the file descriptor in the
script's first argument, because tracebacks go to standard output: a two-byte little-endian length,
then that many bytes. A length of 0 answers a moment that asks for it, once the firmware is idle
again, which keeps the two processes in lockstep. Nothing here allocates while the firmware runs.
"""

import sys

from micropython import RingIO

PWRON_RESET, WDT_RESET = 1, 3

_TICKS_MASK = 0x3FFFFFFF
_BUFFER_BYTES = 1024
_WATCHDOG_CTRL_CLEAR = 0x4005B000


class _Chip:
    def __init__(self) -> None:
        self.microseconds = _TICKS_MASK - 2_000_000  # so that every run meets the wrap
        self.reset_cause = PWRON_RESET
        self.watchdog_ms = 0
        self.received = RingIO(_BUFFER_BYTES), RingIO(_BUFFER_BYTES)
        self.analog = {26: 0, 27: 0}
        self._output = open(int(sys.argv[1]), "wb")  # noqa: PTH123, SIM115
        self._buffer = bytearray(_BUFFER_BYTES)
        self._length = bytearray(2)
        self._answer = True

    def advance(self, microseconds: int) -> None:
        self.microseconds = (self.microseconds - _TICKS_MASK - 1 + microseconds) & _TICKS_MASK

    def send(self, data: bytes) -> None:
        self._length[0] = len(data) & 0xFF
        self._length[1] = len(data) >> 8
        self._output.write(self._length)
        self._output.write(data)

    def next_moment(self) -> None:
        if self._answer:
            self.send(b"")
        self._read(13)
        self.advance(self._word(0) | self._word(2) << 16)
        self.analog[26], self.analog[27] = self._word(4), self._word(6)
        link, serial, self._answer = self._word(8), self._word(10), self._buffer[12]
        self.received[0].write(self._read(link), link)
        self.received[1].write(self._read(serial), serial)

    def _read(self, count: int) -> bytearray:
        if count and sys.stdin.buffer.readinto(self._buffer, count) != count:
            sys.exit()
        return self._buffer

    def _word(self, at: int) -> int:
        return self._buffer[at] | self._buffer[at + 1] << 8


class _Memory:
    """Words that hold what was written, and the RP2040's bit that stops its watchdog."""

    def __init__(self) -> None:
        self.words = {}

    def __getitem__(self, address: int) -> int:
        return self.words.get(address, 0)

    def __setitem__(self, address: int, value: int) -> None:
        self.words[address] = value
        if address == _WATCHDOG_CTRL_CLEAR and value >> 30 & 1:
            chip.watchdog_ms = 0


chip = _Chip()
mem32 = _Memory()


def idle() -> None:
    chip.next_moment()


def reset_cause() -> int:
    return chip.reset_cause


class Pin:
    IN, PULL_UP = 0, 1

    def __init__(self, number: int, mode: int = -1, pull: int = -1) -> None:
        self.number = number


class ADC:
    def __init__(self, pin: Pin) -> None:
        self._number = pin.number

    def read_u16(self) -> int:
        return chip.analog[self._number]


class UART:
    def __init__(
        self, number: int, *, baudrate: int, rx: Pin, tx: Pin | None = None, rxbuf: int = 256
    ) -> None:
        self.any = chip.received[number].any
        self.readinto = chip.received[number].readinto
        self.write = chip.send


class WDT:
    def __init__(self, *, timeout: int) -> None:
        chip.watchdog_ms = timeout

    def feed(self) -> None:
        """Work takes no simulated time, so only a sleep can outlast the watchdog."""
