"""The boards that touch the patient: the 8-channel module, and the reference board."""

from quietbore_boards.circuit import cables, values
from quietbore_boards.circuit import catalogue as parts
from quietbore_boards.circuit.board import Board
from quietbore_boards.circuit.catalogue import box_header, capacitor, pin_header, resistor

CHANNELS = range(1, 9)
PAIRS = {7: "A", 8: "B"}  # channels whose jumper can select a differential pair
_SUPPLIES = {"VP": "AVDD", "VN": "AVSS"}


def _lead(board: Board, lead: str, filtered: str) -> None:
    """The filter's capacitors meet at STAR, which floats, so the common mode does not load them."""
    middle = f"{lead}_MID"
    board.part(parts.PATIENT_RESISTOR, lead, middle)
    board.part(capacitor(values.RF_FARADS), middle, "ISO_GND")
    board.part(capacitor(values.FILTER_FARADS), middle, "STAR")
    board.part(parts.PATIENT_RESISTOR, middle, filtered)
    board.part(capacitor(values.FILTER_FARADS), filtered, "STAR")


def _follower(board: Board, source: str, output: str) -> None:
    board.chip(parts.BUFFER, INP=source, INN=output, OUT=output, **_SUPPLIES)
    _decouple_amplifier(board)


def _decouple_amplifier(board: Board) -> None:
    for rail in _SUPPLIES.values():
        board.decouple(rail, "ISO_GND", 100e-9)


def _pair(board: Board, channel: int, pair: str) -> None:
    """The chip subtracts SRB1 from every channel, so the pair's difference is added to SRB1."""
    board.section = f"Pair {pair}, for a loop or the ECG. JP{channel}: 1-2 electrode, 2-3 pair"
    plus, minus, output = f"{pair}P_F", f"{pair}N_F", f"{pair}_OUT"
    for lead, filtered in (f"{pair}P", plus), (f"{pair}N", minus):
        _lead(board, lead, filtered)
        board.part(resistor(10e6), filtered, "SRB1")  # a loop floats, and needs a path for bias
    board.chip(parts.DIFFERENCE, INP=plus, INN=minus, REF="SRB1", OUT=output, RG="", **_SUPPLIES)
    board.part(pin_header(3), f"E{channel}_F", f"IN{channel}P", output, ref=f"JP{channel}")
    _decouple_amplifier(board)


def _converter(board: Board) -> None:
    board.section = "Converter"
    low = ("START", "CLKSEL", "GPIO1", "GPIO2", "GPIO3", "GPIO4")
    named = (*cables.TO_ADC, *low, "DOUT", "DRDY", "DAISY_IN", "PWDN", "SRB1", "VREFP")
    board.chip(
        parts.ADC,
        **{name: name for name in (*named, "AVDD", "AVSS", "DVDD")},
        **{f"VCAP{n}": f"VCAP{n}" for n in range(1, 5)},
        **{f"IN{n}P": f"IN{n}P" for n in CHANNELS},
        **{f"IN{n}N": "AVDD" for n in CHANNELS},  # unused, as the gateware selects SRB1
        **dict.fromkeys(("AVSS1", "VREFN", "BIASREF"), "AVSS"),
        **dict.fromkeys(("DGND", "RESV1"), "ISO_GND"),
        **dict.fromkeys(("SRB2", "BIASIN", "BIASINV", "BIASOUT"), ""),
        AVDD1="AVDD",
    )
    for name in (*low, "DAISY_IN"):
        board.part(resistor(10e3), name, "ISO_GND")
    board.part(resistor(10e3), "PWDN", "DVDD")
    board.decouple("VREFP", "AVSS", 10e-6, 10e-6, 100e-9)  # 10 µF must remain at 4.5 V
    board.decouple("VCAP1", "AVSS", 100e-6)
    board.decouple("VCAP2", "AVSS", 1e-6)
    board.decouple("VCAP3", "AVSS", 1e-6, 100e-9)
    board.decouple("VCAP4", "AVSS", 1e-6)
    board.decouple("AVDD", "AVSS", 1e-6, 1e-6)  # at AVDD1, and at pin 59
    for rail in "AVDD", "AVSS", "DVDD":
        board.decouple(rail, "ISO_GND", 1e-6, 100e-9)


def module() -> Board:
    supplied = ("AVDD", "AVSS", "DVDD", "ISO_GND")
    board = Board("module", "8-channel module", supplied=supplied, rails=("STAR", "SRB1"))
    board.section = "Connectors: J1 leads, J2 analog bus, J3 towards the FPGA, J4 next module"
    leads = [*(f"E{n}" for n in CHANNELS), *(p + sign for p in PAIRS.values() for sign in "PN")]
    board.part(box_header(14), *leads, "", "", ref="J1")
    board.part(box_header(10), *cables.ANALOG, ref="J2")
    board.part(box_header(16), *cables.digital("DOUT", "DRDY"), ref="J3")
    board.part(box_header(16), *cables.digital("DAISY_IN", ""), ref="J4")
    board.section = "Electrode inputs"
    for n in CHANNELS:
        _lead(board, f"E{n}", f"E{n}_F" if n in PAIRS else f"IN{n}P")
    for channel, pair in PAIRS.items():
        _pair(board, channel, pair)
    board.section = "Reference buffer"
    _follower(board, "REF", "SRB1")
    _converter(board)
    return board


def reference() -> Board:
    supplied = ("AVDD", "AVSS", "ISO_GND")
    board = Board("reference", "Reference board", supplied=supplied, rails=("STAR",))
    board.section = "Connectors: J1 reference and ground leads, J2 analog bus"
    board.part(box_header(6), "E_REF", "E_GND", *[""] * 4, ref="J1")
    board.part(box_header(10), *cables.ANALOG, ref="J2")
    board.section = "Reference electrode"
    _lead(board, "E_REF", "REF_F")
    board.part(capacitor(6.8e-12), "REF_F", "ISO_GND")  # with the buffer's own, an ADC input's load
    _follower(board, "REF_F", "REF_OUT")
    board.part(resistor(100), "REF_OUT", "REF")  # keeps the cable's capacitance off the buffer
    board.part(resistor(10e6), "REF", "STAR")
    board.section = "Ground electrode"
    board.part(parts.PATIENT_RESISTOR, "E_GND", "E_GND_MID")
    board.part(parts.PATIENT_RESISTOR, "E_GND_MID", "ISO_GND")
    return board
