"""The files that `make circuit` writes."""

import csv
import io
from collections import defaultdict

from quietbore.util.errors import QuietboreError
from quietbore_boards.circuit import calculations
from quietbore_boards.circuit.harness import harness
from quietbore_boards.circuit.rack import Rack
from quietbore_boards.circuit.schematic import schematic


def parts_list(rack: Rack) -> str:
    """A row for each part number on each kind of board."""
    text = io.StringIO()
    rows = csv.writer(text, lineterminator="\n")
    rows.writerow(["board", "part", "maker", "part number", "on a board", "in the rack", "refs"])
    for board in rack.designs:
        copies, same = list(rack.boards.values()).count(board), defaultdict(list)
        for part in board.components.values():
            same[part.kind.label, part.kind.maker, part.kind.number].append(part.ref)
        for kind, refs in sorted(same.items(), key=lambda item: (item[1][0][0], item[0][2])):
            rows.writerow([board.name, *kind, len(refs), copies * len(refs), " ".join(refs)])
    return text.getvalue()


def files(rack: Rack) -> dict[str, str]:
    """By name. A board that fails its rule check gives none."""
    texts = {}
    for board in rack.designs:
        if violations := board.violations():
            raise QuietboreError(
                "\n".join([f"the {board.name} fails its rule check:", *violations])
            )
        texts[f"{board.name}.net"] = board.netlist()
        texts[f"{board.name}.svg"] = schematic(board)
    return texts | {
        "harness.svg": harness(rack),
        "parts.csv": parts_list(rack),
        "calculations.md": calculations.report(rack),
    }
