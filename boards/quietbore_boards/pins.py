"""What is wired to the ULX3S's headers: J1 has GP and GN 0 to 13, and J2 has 14 to 27.

From the ULX3S manual: pairs 0, 1 and 12 reach the clock network. Pairs 11 to 13 also go to the
ESP32, and stay unused. Pairs 14 to 17 also go to the on-board ADC, and carry only slow inputs.
"""

from typing import NamedTuple


class Wire(NamedTuple):
    """A signal or bus, with its pins from bit 0 up. `pull` holds it idle when it is unplugged."""

    pins: tuple[str, ...]
    direction: str  # seen from the FPGA: i, o or io
    pull: str = "NONE"


def _pairs(first: int, last: int) -> tuple[str, ...]:
    return tuple(f"{side}{pair}" for pair in range(first, last + 1) for side in ("GP", "GN"))


WIRES = {
    "reference": Wire(("GP0",), "i", "DOWN"),
    "trigger": Wire(("GP1",), "i", "DOWN"),
    "mcu_tx": Wire(("GP2",), "o"),
    "mcu_rx": Wire(("GN2",), "i", "UP"),
    "adc_clock": Wire(("GP3",), "o"),
    "adc_reset_n": Wire(("GN3",), "o"),
    "adc_sclk": Wire(("GP4",), "o"),
    "adc_cs_n": Wire(("GN4",), "o"),
    "adc_din": Wire(("GP5",), "o"),
    "adc_drdy_n": Wire(("GN5",), "i", "UP"),
    "adc_dout": Wire(_pairs(6, 9), "i", "DOWN"),
    "stimulus": Wire(_pairs(14, 17), "i", "DOWN"),
    "response": Wire(_pairs(18, 21), "i", "DOWN"),
    "usb_data": Wire(_pairs(22, 25), "io", "UP"),
    "usb_rxf_n": Wire(("GP26",), "i", "UP"),
    "usb_txe_n": Wire(("GN26",), "i", "UP"),
    "usb_rd_n": Wire(("GP27",), "o"),
    "usb_wr_n": Wire(("GN27",), "o"),
}
