"""The main loop's work. It reaches the hardware only through a board, so it runs anywhere."""

from quietbore_firmware import wire
from quietbore_firmware.clock import SECOND_US, TICKS_MASK, LoadMeter, SampleClock
from quietbore_firmware.link import IDLE, MORE, WORKED, Link
from quietbore_firmware.oximeter import Oximeter
from quietbore_firmware.qrs import QrsDetector
from quietbore_firmware.registers import Registers
from quietbore_firmware.threshold import ThresholdDetector

TYPE_CHECKING = False
if TYPE_CHECKING:
    from quietbore_firmware.hints import Board

_ANALOG_OXIMETER = 1
_ANALOG_US = SECOND_US // 100
_TRIGGER = (wire.MCU_OPTICAL, wire.MCU_INVERT, wire.MCU_TOGGLE, wire.MCU_STRETCH)


class Firmware:
    def __init__(self, board: "Board") -> None:
        self._board = board
        self._link = Link(board.link, self._receive)
        self._registers = Registers(board)
        self._values = values = self._registers.values
        self._clock = SampleClock(values[wire.MCU_SAMPLE_RATE], values[wire.MCU_ECG_STEP])
        self._load = LoadMeter()
        self._serial = bytearray(32)
        self._began = board.ticks_us()
        self._working_us = self._silent_us = self._analog_us = self._since_status = 0
        values[wire.MCU_WATCHDOG_RESET] = int(board.watchdog_reset)
        self._set_up_trigger()
        self._set_up_detector()
        self._set_up_oximeter()

    def poll(self) -> bool:
        """One turn of the main loop. Returns whether more input may be waiting."""
        began = self._board.ticks_us()
        elapsed_us = (began - self._began) & TICKS_MASK
        self._began = began
        self._load.add(self._working_us, elapsed_us)
        self._clock.advance(elapsed_us)
        self._silent_us += min(elapsed_us, SECOND_US - self._silent_us)
        outcome = max(self._link.poll(), self._poll_oximeter(elapsed_us))
        if self._silent_us == SECOND_US:
            self._registers.save()  # what was written during a run
        # Empty turns fill whatever time `idle` does not sleep through, so they are no load.
        self._working_us = 0 if outcome == IDLE else (self._board.ticks_us() - began) & TICKS_MASK
        return outcome == MORE

    def recover(self) -> None:
        """After a turn that was cut short, which may have left a filter half updated."""
        self._clock.lose(1)
        self._set_up_detector()
        self._set_up_oximeter()

    def _poll_oximeter(self, elapsed_us: int) -> int:
        board, clock = self._board, self._clock
        outcome = IDLE
        waiting = board.oximeter.any()
        if waiting:
            outcome = MORE if waiting > len(self._serial) else WORKED
            count = board.oximeter.readinto(self._serial, min(waiting, len(self._serial))) or 0
            if clock.running():
                self._oximeter.feed_serial(self._serial, count, clock.now())
        if self._values[wire.MCU_OXIMETER] == _ANALOG_OXIMETER and clock.running():
            self._analog_us += elapsed_us
            if self._analog_us >= _ANALOG_US:
                self._analog_us %= _ANALOG_US
                self._oximeter.feed_analog(board.read_pleth(), board.read_spo2(), clock.now())
                outcome = max(outcome, WORKED)
        return outcome

    def _receive(self, kind: int, index: int, value: int, detail: int) -> None:
        self._silent_us = 0
        if kind == wire.ECG:
            self._clock.set(index)
            self._detector.feed(index, value, detail)
            self._since_status += self._clock.step
            if self._since_status >= self._clock.rate:
                self._each_second()
        elif kind == wire.START:
            self._board.unlock_heap()
            self._clock.start()
            self._link.errors = self._since_status = self._analog_us = 0
            self._set_up_detector()
            self._set_up_oximeter()
        elif kind == wire.READ:
            self._acknowledge(index, wire.OK if index in self._values else wire.UNKNOWN, detail)
        elif kind == wire.WRITE:
            self._write(index, value, detail)

    def _write(self, address: int, value: int, tag: int) -> None:
        before = self._values.get(address)
        result = self._registers.write(address, value)
        if result == wire.OK and value != before:
            self._apply(address)
        # The UART loses bytes while flash is written. The host starts no run before the ACK.
        if not self._clock.running():
            self._registers.save()
        self._acknowledge(address, result, tag)

    def _apply(self, address: int) -> None:
        self._board.unlock_heap()
        if address in _TRIGGER:
            self._set_up_trigger()
        elif address == wire.MCU_OXIMETER:
            self._set_up_oximeter()
        elif address in (wire.MCU_SAMPLE_RATE, wire.MCU_ECG_STEP):
            self._clock.rate = self._values[wire.MCU_SAMPLE_RATE]
            self._clock.step = self._values[wire.MCU_ECG_STEP]
            self._set_up_detector()
            self._set_up_oximeter()
        else:
            self._set_up_detector()

    def _set_up_trigger(self) -> None:
        self._board.configure_trigger(*[self._values[address] for address in _TRIGGER])

    def _set_up_detector(self) -> None:
        values, rate, step, send = self._values, self._clock.rate, self._clock.step, self._link.send
        self._detector: QrsDetector | ThresholdDetector
        if values[wire.MCU_BEAT_METHOD]:
            threshold = values[wire.MCU_BEAT_THRESHOLD]
            negative = bool(values[wire.MCU_BEAT_NEGATIVE])
            refractory_ms = values[wire.MCU_BEAT_REFRACTORY]
            self._detector = ThresholdDetector(rate, step, send, threshold, negative, refractory_ms)
        else:
            self._detector = QrsDetector(rate, step, send)

    def _set_up_oximeter(self) -> None:
        kind = self._values[wire.MCU_OXIMETER]
        self._oximeter = Oximeter(kind, self._clock.rate, self._link.send)

    def _acknowledge(self, address: int, result: int, tag: int) -> None:
        self._update_status()
        self._link.send(wire.ACK, address & 0xFF | result << 8, self._values.get(address, 0), tag)

    def _each_second(self) -> None:
        self._since_status = 0
        self._oximeter.tick(self._clock.now())
        self._update_status()
        for address in wire.STATUS_REGISTERS:
            self._link.send(wire.STATUS, address, self._values[address], 0)

    def _update_status(self) -> None:
        values = self._values
        values[wire.MCU_LINK_ERRORS] = self._link.errors
        values[wire.MCU_OVERRUNS] = self._clock.lost
        values[wire.MCU_LOAD] = self._load.permille
        values[wire.MCU_LEAD_OFF] = self._detector.lead_off
        values[wire.MCU_OXIMETER_STATE] = self._oximeter.state
        values[wire.MCU_OXIMETER_ERRORS] = min(self._oximeter.errors, wire.MAX_VALUE)
