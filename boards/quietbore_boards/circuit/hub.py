"""The earthed board: it joins the ULX3S and the Pico to the lanes, the 10 MHz and the trigger."""

from quietbore_boards.circuit import cables
from quietbore_boards.circuit import catalogue as parts
from quietbore_boards.circuit.board import Board
from quietbore_boards.circuit.catalogue import box_header, capacitor, pin_header, resistor
from quietbore_boards.pins import WIRES

_FROM_FPGA = {
    "CLK": "adc_clock",
    "RESET": "adc_reset_n",
    "CS": "adc_cs_n",
    "SCLK": "adc_sclk",
    "DIN": "adc_din",
}
_SINGLE = {
    **_FROM_FPGA,
    "DRDY": "adc_drdy_n",
    "10MHZ": "reference",
    "TRIGGER": "trigger",
    "MCU_TX": "mcu_tx",
    "MCU_RX": "mcu_rx",
}
# The pin of the other board that each net is wired to.
ULX3S_PINS = {
    **{net: WIRES[wire].pins[0] for net, wire in _SINGLE.items()},
    **{f"DOUT{lane}": pin for lane, pin in enumerate(WIRES["adc_dout"].pins)},
    "3V3": "3.3V",
    "GND": "GND",
}
PICO_PINS = {
    "MCU_RX": "GP0",
    "MCU_TX": "GP1",
    "GND": "GND",
    "TTL": "GP10",
    "OPTICAL": "GP11",
    "TRIGGER": "GP15",
    "PICO_3V3": "3V3(OUT)",
}


def lane_connector(lane: int) -> str:
    return f"J{10 + lane}"


def _squarer(board: Board) -> None:
    board.section = "10 MHz squarer, with hysteresis so that an open input stays quiet"
    board.part(parts.BNC, "SINE", "GND", ref="J4")
    board.part(resistor(49.9, "1206"), "SINE", "GND")
    board.part(capacitor(10e-9), "SINE", "SINE_AC")
    board.part(resistor(100), "SINE_AC", "SINE_IN")
    board.part(resistor(1e3), "SINE_IN", "MID")
    board.chip(
        parts.COMPARATOR, INN="SINE_IN", INP="LEVEL", OUT="SQUARE", VP="3V3", VN="GND", SHDN="GND"
    )
    board.part(resistor(1e3), "LEVEL", "MID")
    board.part(resistor(47e3), "LEVEL", "SQUARE")
    board.part(resistor(33), "SQUARE", "10MHZ")
    for rail in "3V3", "GND":
        board.part(resistor(1e3), "MID", rail)
    board.decouple("MID", "GND", 100e-9)
    board.decouple("3V3", "GND", 100e-9, 1e-6)


def _triggers(board: Board) -> None:
    board.section = "Trigger inputs: TTL of up to 5 V, and plastic fibre at 650 nm"
    board.part(parts.BNC, "TTL_IN", "GND", ref="J5")
    board.part(resistor(10e3), "TTL_IN", "GND")
    board.part(resistor(1e3), "TTL_IN", "TTL_A")
    board.chip(parts.SCHMITT, A="TTL_A", Y="TTL", VCC="PICO_3V3", GND="GND")
    board.chip(parts.FIBRE_RECEIVER, DATA="OPTICAL", VCC="PICO_3V3", GND="GND", HOUSING="GND")
    board.decouple("PICO_3V3", "GND", 100e-9, 100e-9, 10e-6)


def hub(lanes: int) -> Board:
    supplied = ("5V", "3V3", "PICO_3V3", "GND")
    board = Board("hub", f"Hub for {lanes} lanes", supplied=supplied, rails=("MID",))
    board.section = "Connectors: J1 ULX3S, J2 Pico, J3 5 V supply"
    unused = {f"DOUT{lane}" for lane in range(lanes, len(WIRES["adc_dout"].pins))}
    nets = []
    for net in ULX3S_PINS:
        nets.append("" if net in unused else net)
        if net in ("CLK", "CS", "SCLK", "DRDY", "10MHZ", "DOUT1"):
            nets.append("GND")  # so that each fast wire lies beside a ground
    board.part(box_header(26), *nets, ref="J1")
    board.part(pin_header(8), *PICO_PINS, "GND", ref="J2")
    board.part(parts.TERMINAL, "5V", "GND", ref="J3")
    _squarer(board)
    _triggers(board)
    for lane in range(lanes):
        board.section, prefix = f"Lane {lane}", f"L{lane}_"
        names = (*cables.TO_ADC, "", "", "")
        board.chip(
            parts.LINE_DRIVER,
            **{f"A{n}": name or "GND" for n, name in enumerate(names, 1)},
            **{f"Y{n}": name and f"{prefix}{name}_Y" for n, name in enumerate(names, 1)},
            OE="GND",
            VCC="3V3",
            GND="GND",
        )
        for name in cables.TO_ADC:
            board.part(resistor(33), f"{prefix}{name}_Y", prefix + name)
        board.decouple("3V3", "GND", 100e-9)
        ways = cables.lane(prefix, f"DOUT{lane}", "" if lane else "DRDY")
        board.part(box_header(20), *ways, ref=lane_connector(lane))
    return board
