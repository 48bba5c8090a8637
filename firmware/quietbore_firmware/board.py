"""The Raspberry Pi Pico. This is the only module that touches `machine`."""

from machine import UART, Pin

from quietbore_firmware import wire
from quietbore_firmware.app import Firmware

LINK_UART = 0
LINK_TX_PIN = 0
LINK_RX_PIN = 1
LINK_BUFFER_BYTES = 2048  # half a second of ECG at the highest rate


def run() -> None:
    uart = UART(
        LINK_UART,
        baudrate=wire.BAUD,
        tx=Pin(LINK_TX_PIN),
        rx=Pin(LINK_RX_PIN),
        rxbuf=LINK_BUFFER_BYTES,
        timeout=0,
    )
    firmware = Firmware(uart)
    while True:
        firmware.poll()
