"""What the microcontroller does with each message. It needs only a port, so it runs anywhere."""

from quietbore_firmware import wire
from quietbore_firmware.link import Link
from quietbore_firmware.qrs import QrsDetector
from quietbore_firmware.registers import Registers

TYPE_CHECKING = False
if TYPE_CHECKING:
    from quietbore_firmware.hints import Port


class Firmware:
    def __init__(self, port: "Port") -> None:
        self._link = Link(port, self._receive)
        self._registers = Registers()
        self._restart()

    def poll(self) -> None:
        """One turn of the main loop."""
        self._link.poll()

    def _restart(self) -> None:
        self._rate = self._registers.values[wire.MCU_SAMPLE_RATE]
        self._step = self._registers.values[wire.MCU_ECG_STEP]
        self._detector = QrsDetector(self._rate, self._step, self._link.send)
        self._since_status = 0

    def _receive(self, kind: int, index: int, value: int, detail: int) -> None:
        if kind == wire.ECG:
            self._detector.feed(index, value, detail)
            self._since_status += self._step
            if self._since_status >= self._rate:
                self._send_status()
        elif kind == wire.START:
            self._restart()
        elif kind == wire.READ:
            known = index in self._registers.values
            self._acknowledge(index, wire.OK if known else wire.UNKNOWN, detail)
        elif kind == wire.WRITE:
            self._write(index, value, detail)

    def _write(self, address: int, value: int, tag: int) -> None:
        self._acknowledge(address, self._registers.write(address, value), tag)
        values = self._registers.values
        if values[wire.MCU_SAMPLE_RATE] != self._rate or values[wire.MCU_ECG_STEP] != self._step:
            self._restart()

    def _acknowledge(self, address: int, result: int, tag: int) -> None:
        self._update_status()
        content = self._registers.values.get(address, 0)
        self._link.send(wire.ACK, address & 0xFF | result << 8, content, tag)

    def _send_status(self) -> None:
        self._since_status = 0
        self._update_status()
        for address in wire.STATUS_REGISTERS:
            self._link.send(wire.STATUS, address, self._registers.values[address], 0)

    def _update_status(self) -> None:
        self._registers.values[wire.MCU_LINK_ERRORS] = self._link.errors
