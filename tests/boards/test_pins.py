# amaranth: UnusedElaboratable=no
"""The pin map, the PLL's settings and the page that describes the wiring."""

import re
from pathlib import Path

import pytest
from amaranth import Fragment, Instance

from quietbore_boards.boards import find_board
from quietbore_boards.bundle import PACKAGE
from quietbore_boards.clocks import Pll
from quietbore_boards.pins import WIRES
from quietbore_boards.ulx3s import Ulx3s
from quietbore_gateware.top import LEDS, Top

PAGE = (Path(__file__).parents[2] / "docs/reference/pins.md").read_text(encoding="utf-8")


def table(heading):
    section = PAGE.partition(f"# {heading}\n")[2].partition("\n#")[0]
    rows = [line for line in section.splitlines() if line.startswith("|")][2:]
    return [[cell.strip(" `") for cell in row.split("|")[1:-1]] for row in rows]


def test_pins_suit_the_board():
    pins = [pin for wire in WIRES.values() for pin in wire.pins]
    assert len(set(pins)) == len(pins)
    assert WIRES["reference"].pins[0] in {"GP0", "GP1", "GP12"}
    for name, wire in WIRES.items():
        pairs = {int(pin[2:]) for pin in wire.pins}
        assert not pairs & {11, 12, 13}, "shared with the ESP32"
        assert not pairs & {14, 15, 16, 17} or name == "stimulus", "shared with the board's ADC"


@pytest.mark.parametrize(("name", "channels"), [("ulx3s-85f", 256), ("ulx3s-25f", 64)])
def test_every_pin_of_the_design_has_a_wire(name, channels):
    board = find_board(name)
    platform, top = Ulx3s(board), Top(board.size)
    assert board.size.channels == channels
    unwired = set(WIRES) - {"reference"}
    for path, member, signal in top.signature.flatten(top):
        if path[0] not in ("sdram", "serial", "leds") and not path[-1].endswith("_oe"):
            wire = re.sub("_[io]$", "", "_".join(path))
            assert member.flow.name[0].lower() in WIRES[wire].direction
            assert len(platform.lookup(wire).ios[0]) == len(signal)
            unwired.discard(wire)
    assert not unwired


def test_the_pll_gives_the_clocks():
    [pll] = [part for part, *_ in Fragment.get(Pll(), None).subfragments if type(part) is Instance]
    setting = pll.parameters
    vco = 25 / setting["CLKI_DIV"] * setting["CLKFB_DIV"] * setting["CLKOP_DIV"]
    assert 400 <= vco <= 800
    clocks = {}
    for output in "CLKOP", "CLKOS", "CLKOS2":
        divider = setting[f"{output}_DIV"]
        steps = setting[f"{output}_CPHASE"] + 1 + setting[f"{output}_FPHASE"] / 8
        clocks[pll.ports[output][0].domain] = vco / divider, 360 * steps / divider % 360
    assert clocks == {"usb": (100, 0), "sync": (60, 0), "sdram": (60, 90)}


def test_the_page_has_the_fpgas_pins():
    ways = {"i": "in", "o": "out", "io": "both"}
    assert [row[:4] for row in table("ULX3S pins")] == [
        [name, " ".join(wire.pins), ways[wire.direction], wire.pull.lower()]
        for name, wire in WIRES.items()
    ]


def test_the_page_has_the_picos_pins():
    source = (PACKAGE / "board.py").read_text()
    pins = re.findall(r"^(\w+)_PIN = (\d+)", source, re.MULTILINE)
    assert {tuple(row[:2]) for row in table("Pico pins")} == {
        (name.lower(), f"GP{number}") for name, number in pins
    }


def test_the_page_has_the_leds():
    assert table("LEDs") == [[f"D{number}", meaning] for number, meaning in enumerate(LEDS)]
