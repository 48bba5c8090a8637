"""The rule check, and the files that `make circuit` writes."""

import csv
import re
from pathlib import Path

import pytest
from defusedxml import ElementTree

from quietbore_boards.circuit import calculations, catalogue
from quietbore_boards.circuit.board import Board
from quietbore_boards.circuit.outputs import files

FOLDER = Path(__file__).parents[3] / "boards/front-end"


def text(name):
    return (FOLDER / name).read_text(encoding="utf-8")


def test_every_board_passes_its_rule_check_and_the_files_are_current(rack):
    assert [board.violations() for board in rack.designs] == [[]] * 4
    made = files(rack)
    assert set(made) == {path.name for path in FOLDER.iterdir() if path.name[0] != "."}
    assert not [name for name in made if made[name] != text(name)], "run `make circuit`"


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"Y": "B"}, "conflict"),
        ({"VCC": "C"}, "Insufficient drive"),
        ({"A": "typo"}, "Only one pin"),
    ],
)
def test_the_rule_check_finds_a_planted_fault(change, complaint):
    def violations(**changed):
        board = Board("ring", "Ring", supplied=("3V3", "GND"))
        power = {"VCC": "3V3", "GND": "GND"}
        board.chip(catalogue.SCHMITT, A="A", Y="B", **power)
        board.chip(catalogue.SCHMITT, **{"A": "B", "Y": "A"} | power | changed)
        return " ".join(board.violations())

    assert not violations()
    assert complaint in violations(**change)


def test_the_schematics_and_the_parts_list_show_all_that_the_netlists_hold(rack):
    rows = list(csv.DictReader(text("parts.csv").splitlines()))
    for board in rack.designs:
        netlist = text(f"{board.name}.net")
        refs = re.findall(r'\(comp \(ref "(\w+)"', netlist)
        nets = re.findall(r'\(net \(code \d+\) \(name "(\w+)"', netlist)
        drawn = " ".join(ElementTree.fromstring(text(f"{board.name}.svg")).itertext()).split()
        assert len(refs) > 10 and len(nets) > 10
        assert [drawn.count(ref) for ref in refs if ref[0] != "J"] == [1] * sum(
            r[0] != "J" for r in refs
        )
        assert {*refs, *nets} <= set(drawn)
        listed = [ref for row in rows if row["board"] == board.name for ref in row["refs"].split()]
        assert sorted(listed) == sorted(refs)


def test_the_calculations_against_figures_worked_by_hand(rack):
    currents = {fault: v / r for fault, (v, r) in calculations.fault_currents(rack).items()}
    single = max(amperes for fault, amperes in currents.items() if "two faults" not in fault)
    assert single == pytest.approx(5.8 * 1.02 / (110_880 * 9 / 8))
    assert single < 50e-6
    assert calculations.barrier_farads(rack) == pytest.approx(2 * (27e-12 + 2 * 2e-12), abs=1e-14)
    assert calculations.mains_amperes(1e-9) == pytest.approx(99.5e-6, rel=1e-3)
    assert calculations.quarter_wave_metres(3) == pytest.approx(0.587, abs=1e-3)
