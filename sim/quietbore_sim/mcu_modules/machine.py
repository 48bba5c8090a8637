"""MicroPython's `machine` module, simulated. This file runs under MicroPython, not CPython.

The UART receives from standard input, and sends to the file descriptor in the script's first
argument, because tracebacks go to standard output. Both carry packets: a two-byte little-endian
length, then that many bytes. An empty packet goes out when the firmware asks for more than it
has been given, which keeps the two processes in lockstep.
"""

import sys


class Pin:
    def __init__(self, number: int) -> None:
        self.number = number


class UART:
    def __init__(
        self, number: int, *, baudrate: int, tx: Pin, rx: Pin, rxbuf: int, timeout: int
    ) -> None:
        self._output = open(int(sys.argv[1]), "wb")  # noqa: PTH123, SIM115
        self._length = bytearray(2)
        self._waiting = 0

    def readinto(self, buffer: bytearray) -> int:
        if not self._waiting:
            self._send_length(0)
            if sys.stdin.buffer.readinto(self._length) != 2:
                sys.exit()
            self._waiting = self._length[0] | self._length[1] << 8
        count = sys.stdin.buffer.readinto(buffer, min(self._waiting, len(buffer)))
        self._waiting -= count
        return count

    def write(self, buffer: bytearray) -> int:
        self._send_length(len(buffer))
        return self._output.write(buffer)

    def _send_length(self, length: int) -> None:
        self._length[0] = length & 0xFF
        self._length[1] = length >> 8
        self._output.write(self._length)
