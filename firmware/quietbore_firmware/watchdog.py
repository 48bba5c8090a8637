"""The watchdog. `machine` can neither stop it, nor tell its reset from `machine.reset()`.

Addresses are from the watchdog chapters of the RP2040 and RP2350 datasheets.
"""

from sys import implementation

from machine import WDT, WDT_RESET, mem32, reset_cause

TIMEOUT_MS = 3000  # well over the time it takes to erase a flash sector

_CTRL_CLEAR = 0x3000
_ENABLE = 1 << 30
_SCRATCH_4 = 0x1C
_ARMED = 0x6AB73121  # the Pico SDK leaves this there on arming, and 0 on a reset by request


class Watchdog:
    def __init__(self) -> None:
        base = 0x400D8000 if "RP2350" in implementation._machine else 0x40058000
        self._ctrl_clear, self._scratch = base + _CTRL_CLEAR, base + _SCRATCH_4
        self.caused_reset = mem32[self._scratch] == _ARMED and reset_cause() == WDT_RESET

    def start(self) -> None:
        self.feed = WDT(timeout=TIMEOUT_MS).feed

    def stop(self) -> None:
        mem32[self._ctrl_clear] = _ENABLE
        mem32[self._scratch] = 0
