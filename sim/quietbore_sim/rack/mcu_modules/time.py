"""MicroPython's `time` module, on the simulated clock."""

from machine import chip


def ticks_us() -> int:
    return chip.microseconds


def sleep_ms(milliseconds: int) -> None:
    if chip.watchdog_ms and milliseconds >= chip.watchdog_ms:
        print("The watchdog reset the microcontroller.")
        raise SystemExit(1)
    chip.advance(1000 * milliseconds)
