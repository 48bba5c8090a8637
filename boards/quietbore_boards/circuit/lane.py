"""The lane board: the patient barrier, and the supply for up to four modules."""

from quietbore_boards.circuit import cables
from quietbore_boards.circuit import catalogue as parts
from quietbore_boards.circuit.board import Board
from quietbore_boards.circuit.catalogue import box_header, pin_header, resistor

RAIL_VOLTS = {"AVDD": 2.5, "AVSS": -2.5, "DVDD": 3.3, "ISO_5V": 5.0, "ISO_N5V": -5.0}


def _isolator(board: Board, forward: dict[str, str], back: str) -> None:
    board.chip(
        parts.ISOLATOR,
        **forward,
        INF=back,
        OUTF=f"HUB_{back}",
        VCC1="3V3",
        GND1="GND",
        VCC2="DVDD",
        GND2="ISO_GND",
    )
    board.decouple("3V3", "GND", 100e-9)
    board.decouple("DVDD", "ISO_GND", 100e-9)


def lane() -> Board:
    rails = (*RAIL_VOLTS, "ISO_GND")
    board = Board("lane", "Lane board", supplied=("5V", "3V3", "GND"), rails=rails)
    board.section = "Connectors: J1 hub (earthed), J2 analog bus, J3 first module, J4 other lanes"
    board.part(box_header(20), *cables.lane("HUB_", "HUB_DOUT", "HUB_DRDY"), ref="J1")
    board.part(box_header(10), *cables.ANALOG, ref="J2")
    board.part(box_header(16), *cables.digital("DOUT", "DRDY"), ref="J3")
    board.part(pin_header(4), *cables.LINK, ref="J4")

    board.section = "Isolators: pins 1 to 8 are earthed, and 9 to 16 are on the patient's side"
    channels = dict(zip("ABCDE", cables.TO_ADC, strict=True))
    inputs = {f"IN{letter}": f"HUB_{name}" for letter, name in channels.items()}
    outputs = {f"OUT{letter}": f"{name}_ISO" for letter, name in channels.items()}
    _isolator(board, inputs | outputs, "DOUT")
    _isolator(board, dict.fromkeys(inputs, "GND") | dict.fromkeys(outputs, ""), "DRDY")
    for name in cables.TO_ADC:
        board.part(resistor(33), f"{name}_ISO", name)  # damps the ribbon
    board.part(resistor(10e3), "DOUT", "ISO_GND")  # DOUT floats while CS is high
    board.part(resistor(10e3), "DRDY", "DVDD")

    board.section = "Isolated supply"
    board.chip(
        parts.CONVERTER, VINP="5V", VINN="GND", COMMON="ISO_GND", VOUTP="ISO_5V", VOUTN="ISO_N5V"
    )
    for kind, source, rail in (
        (parts.REGULATOR_2V5, "ISO_5V", "AVDD"),
        (parts.REGULATOR_MINUS_2V5, "ISO_N5V", "AVSS"),
        (parts.REGULATOR_3V3, "ISO_5V", "DVDD"),
    ):
        board.chip(kind, IN=source, EN=source, GND="ISO_GND", NR=f"{rail}_NR", OUT=rail)
        board.decouple(f"{rail}_NR", "ISO_GND", 10e-9)
    board.decouple("5V", "GND", 10e-6)
    for rail in RAIL_VOLTS:
        board.decouple(rail, "ISO_GND", 10e-6)
    return board
