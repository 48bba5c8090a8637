"""The Raspberry Pi Pico or Pico 2: its pins, and the main loop."""

import sys
import time

from machine import ADC, UART, Pin, idle

from quietbore_firmware import storage, wire
from quietbore_firmware.app import Firmware
from quietbore_firmware.heap import Heap
from quietbore_firmware.trigger import TriggerInterface
from quietbore_firmware.watchdog import TIMEOUT_MS, Watchdog

LINK_TX_PIN = 0
LINK_RX_PIN = 1
OXIMETER_RX_PIN = 5
TRIGGER_TTL_PIN = 10
TRIGGER_OPTICAL_PIN = 11
TRIGGER_PLAIN_PIN = 14
TRIGGER_STRETCHED_PIN = 15
PLETH_PIN = 26
SPO2_PIN = 27

LINK_BUFFER_BYTES = 2048  # half a second of ECG at the highest rate
OXIMETER_BAUD = 9600


class Pico:
    def __init__(self, watchdog_reset: bool, heap: Heap) -> None:
        self.watchdog_reset = watchdog_reset
        self.link = UART(
            0, baudrate=wire.BAUD, tx=Pin(LINK_TX_PIN), rx=Pin(LINK_RX_PIN), rxbuf=LINK_BUFFER_BYTES
        )
        serial_input = Pin(OXIMETER_RX_PIN, Pin.IN, Pin.PULL_UP)  # idle, if nothing is connected
        self.oximeter = UART(1, baudrate=OXIMETER_BAUD, rx=serial_input)
        self.read_pleth = ADC(Pin(PLETH_PIN)).read_u16
        self.read_spo2 = ADC(Pin(SPO2_PIN)).read_u16
        self.configure_trigger = TriggerInterface(
            TRIGGER_TTL_PIN, TRIGGER_OPTICAL_PIN, TRIGGER_PLAIN_PIN, TRIGGER_STRETCHED_PIN
        ).configure
        self.ticks_us = time.ticks_us
        self.load_settings = storage.load
        self.save_settings = storage.save
        self.unlock_heap = heap.unlock


def run() -> None:
    watchdog, heap = Watchdog(), Heap()
    firmware = Firmware(Pico(watchdog.caused_reset, heap))
    try:
        watchdog.start()
        _loop_locked(firmware, watchdog, heap)
        firmware.recover()
        _loop(firmware, watchdog, None)
    except Exception as error:
        # Wait for the watchdog here, where Ctrl-C can still stop it.
        sys.print_exception(error)
        time.sleep_ms(2 * TIMEOUT_MS)
    finally:
        watchdog.stop()  # mpremote begins with Ctrl-C, and must not be cut off by a reset


def _loop_locked(firmware: Firmware, watchdog: Watchdog, heap: Heap) -> None:
    """Returns if the lock may have caused an error. However it ends, the heap is unlocked."""
    try:
        _loop(firmware, watchdog, heap)
    except MemoryError as error:  # something allocated after all
        fault: Exception = error
    except RuntimeError as error:  # the stack, which now holds every frame, is full
        fault = error
    finally:
        heap.unlock()
    sys.print_exception(fault)
    print("Carrying on with the heap unlocked.")


def _loop(firmware: Firmware, watchdog: Watchdog, heap: Heap | None) -> None:
    while True:
        if heap and not heap.locked:
            heap.lock()
        watchdog.feed()
        if not firmware.poll():
            idle()  # until an interrupt, or for a millisecond; on some Pico 2s, not at all
