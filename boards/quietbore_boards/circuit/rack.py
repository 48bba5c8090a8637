"""A whole front end: its boards, the cables between them, and the nets that these make."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from quietbore_boards.circuit import hub, lane, patient_side
from quietbore_boards.circuit.board import Board, Component

MODULES_IN_A_LANE = 4


@dataclass(frozen=True)
class Cable:
    """Joins the pins of the same number at all its ends. An end is a board and its connector."""

    kind: str
    ends: tuple[tuple[str, str], ...]


class Rack:
    """Module n has channels 8n to 8n + 7."""

    def __init__(self, modules: int = 8) -> None:
        firsts = range(0, modules, MODULES_IN_A_LANE)
        self.modules = [f"module{n}" for n in range(modules)]
        self.lanes = {
            f"lane{n}": self.modules[first : first + MODULES_IN_A_LANE]
            for n, first in enumerate(firsts)
        }
        self.boards: dict[str, Board] = {
            "hub": hub.hub(len(self.lanes)),
            **dict.fromkeys(self.lanes, lane.lane()),
            **dict.fromkeys(self.modules, patient_side.module()),
            "reference": patient_side.reference(),
        }
        self.cables = list(self._cables())
        self._joined: dict[str, str] = {}
        for cable in self.cables:
            self._join(cable)

    @property
    def designs(self) -> list[Board]:
        return list(dict.fromkeys(self.boards.values()))

    def net(self, board: str, name: str) -> str:
        """One name for a net, on whichever board it is asked for."""
        net = f"{board}.{name}"
        while net in self._joined:
            net = self._joined[net]
        return net

    def components(self) -> Iterator[Component]:
        """Every part of every board, with refs such as module0.U1 and the rack's nets."""
        for name, board in self.boards.items():
            for each in board.components.values():
                nets = {pin: self.net(name, net) for pin, net in each.nets.items()}
                yield replace(each, ref=f"{name}.{each.ref}", nets=nets)

    def _cables(self) -> Iterator[Cable]:
        for n, (name, modules) in enumerate(self.lanes.items()):
            yield Cable("lane", (("hub", hub.lane_connector(n)), (name, "J1")))
            nearer = [(name, "J3"), *((module, "J4") for module in modules)]
            for end, module in zip(nearer, modules, strict=False):
                yield Cable("digital", (end, (module, "J3")))
            on_bus = [name, *modules, *(["reference"] if n == 0 else [])]
            yield Cable("analog", tuple((board, "J2") for board in on_bus))
        if len(self.lanes) > 1:
            yield Cable("link", tuple((name, "J4") for name in self.lanes))

    def _join(self, cable: Cable) -> None:
        first: dict[int, tuple[str, str]] = {}
        for board, ref in cable.ends:
            for pin, net in self.boards[board].components[ref].nets.items():
                kept, other = self.net(*first.setdefault(pin, (board, net))), self.net(board, net)
                if kept != other:
                    self._joined[other] = kept
