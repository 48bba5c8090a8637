"""Draws a board from its netlist. Nets of the same name are joined.

Chips and connectors are boxes. Resistors and capacitors are ladders: those between signals run
across, and those to a rail hang down.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import groupby
from typing import NamedTuple

from quietbore_boards.circuit.board import Board, Component
from quietbore_boards.circuit.sheet import FAINT, INK, LETTER_WIDTH, NET, RAIL, Point, Sheet

PAGE_WIDTH, GAP = 40.0, 0.8
PIN_PITCH, STUB = 0.42, 0.6
ACROSS, DOWN, RUNG_PITCH = 2.6, 1.5, 1.9


class Figure(NamedTuple):
    width: float
    height: float
    draw: Callable[[float, float], None]  # given its top left corner


class Node(NamedTuple):
    net: str
    rungs: list[Component]
    onward: Component | None


def schematic(board: Board) -> str:
    return _Schematic(board).svg()


def _far_end(part: Component, net: str) -> str:
    return part.nets[2] if part.nets[1] == net else part.nets[1]


def _ladders(passives: list[Component], rails: set[str]) -> Iterator[list[Node]]:
    left = list(passives)
    while left:
        first = left[0]
        net, nodes = first.nets[1], []
        while True:
            here = [part for part in left if net in part.nets.values()]
            if net in rails:  # it has only what was described as starting from it
                here = [part for part in here if part.nets[1] == net]
            rungs = [part for part in here if _far_end(part, net) in rails]
            onward = next((part for part in here if part not in rungs), None)
            nodes.append(Node(net, rungs, onward))
            left = [part for part in left if part not in rungs and part is not onward]
            if onward is None:
                break
            net = _far_end(onward, net)
        yield nodes


class _Schematic(Sheet):
    def __init__(self, board: Board) -> None:
        super().__init__()
        self._rails = board.rails
        self.text((0, 0), f"Quietbore: {board.title}", size=18)
        legend = "Nets of one name are joined. Red is a rail, and × a pin left open."
        self.text((0, 0.8), legend, color=FAINT)
        top = 1.6
        for title, parts in groupby(board.components.values(), lambda part: part.section):
            top = self._section(title, list(parts), top)

    def _section(self, title: str, parts: list[Component], top: float) -> float:
        self.line((0, top), (PAGE_WIDTH, top), color=FAINT)
        self.text((0, top + 0.5), title, size=12)
        boxes = [self._box_figure(part) for part in parts if not part.kind.value]
        ladders = _ladders([part for part in parts if part.kind.value], self._rails)
        top += 1.2
        margin, x, y, bottom = 0.0, 0.0, top, top
        floor = top
        for figure in (*boxes, *map(self._ladder_figure, ladders)):
            if x + figure.width > PAGE_WIDTH:
                x, y = margin, bottom
            figure.draw(x, y)
            x += figure.width + GAP
            if figure.height > 10:  # the rest flows beside a tall chip
                margin, floor = x, y + figure.height + GAP
            else:
                bottom = max(bottom, y + figure.height + GAP)
        return max(bottom, floor)

    def _net_name(self, at: Point, net: str, align: str) -> None:
        self.text(at, net or "×", align, RAIL if net in self._rails else NET)

    def _box_figure(self, part: Component) -> Figure:
        pins = list(part.kind.pins)
        half = (len(pins) + 1) // 2
        named = part.kind.prefix != "J"
        sides = (pins[:half], pins[half:][::-1]) if named else (pins[::2], pins[1::2])
        if not named and len(pins) < 10:
            sides = pins, []
        inside = max(len(name) for name, _ in part.kind.pins.values()) * named
        body = 2 * LETTER_WIDTH * inside + 0.8
        reach = STUB + 0.2 + LETTER_WIDTH * max(map(len, part.nets.values()))
        height = PIN_PITCH * (len(sides[0]) + 1)

        def draw(x: float, y: float) -> None:
            left, top = x + reach, y + 0.4
            self.text(
                (left + body / 2, y + 0.1), f"{part.ref}  {part.kind.label}", "center", INK, 10
            )
            self.box(left, top, body, height)
            for side, edge, out in zip(sides, (left, left + body), (-1, 1), strict=True):
                outward, inward = ("right", "left")[::-out]
                for row, pin in enumerate(side, 1):
                    level = top + row * PIN_PITCH
                    self.line((edge, level), (edge + out * STUB, level))
                    self.text((edge + out * STUB / 2, level - 0.16), str(pin), "center", FAINT, 7)
                    self._net_name(
                        (edge + out * (STUB + 0.1), level), part.nets.get(pin, ""), outward
                    )
                    if named:
                        self.text((edge - out * 0.1, level), part.kind.pins[pin][0], inward)

        return Figure(body + 2 * reach, height + 0.4, draw)

    def _ladder_figure(self, nodes: list[Node]) -> Figure:
        width = sum(_node_width(node) + ACROSS * bool(node.onward) for node in nodes)
        height = 1.1 + (DOWN + 0.2) * any(node.rungs for node in nodes)
        return Figure(width, height, partial(self._ladder, nodes))

    def _ladder(self, nodes: list[Node], x: float, y: float) -> None:
        y += 0.6
        for node in nodes:
            self._net_name((x, y - 0.25), node.net, "left")
            end = x + _node_width(node)
            taps = [x + 0.6 + n * RUNG_PITCH for n in range(len(node.rungs))]
            self.line((x, y), (taps[-1] if taps and not node.onward else end, y))
            for tap, part in zip(taps, node.rungs, strict=True):
                self.dot((tap, y))
                self.passive(part.kind.prefix, (tap, y), (tap, y + DOWN))
                self.text((tap + 0.35, y + DOWN / 2 - 0.17), part.ref)
                self.text((tap + 0.35, y + DOWN / 2 + 0.17), part.kind.label)
                self._net_name((tap, y + DOWN + 0.2), _far_end(part, node.net), "center")
            x = end + ACROSS
            if onward := node.onward:
                self.passive(onward.kind.prefix, (end, y), (x, y))
                self.text(
                    (end + ACROSS / 2, y - 0.5), f"{onward.ref}  {onward.kind.label}", "center"
                )


def _node_width(node: Node) -> float:
    return max(RUNG_PITCH * len(node.rungs), LETTER_WIDTH * len(node.net))
