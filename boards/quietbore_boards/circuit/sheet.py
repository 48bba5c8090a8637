"""A sheet to draw on, in schemdraw's units, with y running down the page."""

import re
from xml.etree import ElementTree

import schemdraw
from schemdraw import elements

Point = tuple[float, float]
INK, NET, RAIL, FAINT = "black", "#0645ad", "#b3261e", "#707070"
LETTER_WIDTH = 0.19  # of a capital, at the usual size


class Sheet:
    def __init__(self) -> None:
        self._drawing = schemdraw.Drawing(canvas="svg", show=False, lw=1, margin=0.5)

    def text(
        self, at: Point, text: str, align: str = "left", color: str = INK, size: int = 9
    ) -> None:
        style = {"align": (align, "center"), "color": color, "fontsize": size}
        self._segment(schemdraw.SegmentText(_up(at), text, **style))  # type: ignore[arg-type]

    def line(self, *points: Point, color: str = INK, dashed: bool = False) -> None:
        path = [_up(point) for point in points]
        self._segment(schemdraw.Segment(path, color=color, ls="--" if dashed else "-"))

    def _segment(self, segment: schemdraw.Segment | schemdraw.SegmentText) -> None:
        element = elements.Element().at((0, 0)).theta(0)
        element.segments.append(segment)
        self._drawing.add(element)

    def box(self, left: float, top: float, width: float, height: float) -> None:
        right, bottom = left + width, top + height
        self.line((left, top), (right, top), (right, bottom), (left, bottom), (left, top))

    def dot(self, at: Point, color: str = INK) -> None:
        self._drawing.add(elements.Dot(radius=0.06).at(_up(at)).color(color))

    def passive(self, prefix: str, start: Point, end: Point) -> None:
        symbol = elements.ResistorIEC if prefix == "R" else elements.Capacitor
        self._drawing.add(symbol().endpoints(_up(start), _up(end)))

    def svg(self) -> str:
        """With a white ground, rounded so that every machine gives the same, and an item a line."""
        # The default namespace is the whole process's, and another library may have taken it.
        ElementTree.register_namespace("", "http://www.w3.org/2000/svg")
        text = self._drawing.get_imagedata("svg").decode()
        text = text.replace("<svg ", '<svg style="background:white" ', 1)
        text = re.sub(r"-?\d+\.\d{3,}(e-\d+)?", lambda n: f"{round(float(n[0]), 2) + 0.0:g}", text)
        return re.sub("(?=<(path|text|circle|polygon) )", "\n", text) + "\n"


def _up(point: Point) -> Point:
    return point[0], -point[1]
