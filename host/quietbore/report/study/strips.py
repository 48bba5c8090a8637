"""A figure over a study, as a strip of dots. In SVG, so that each dot can name its recording."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from urllib.parse import quote

from quietbore.report.markup import Html, tag
from quietbore.report.study.figures import FAR, Figure
from quietbore.report.study.rows import Row, Study
from quietbore.util.text import printable

BAND, HEIGHT, RADIUS = 44, 64, 4.5  # in pixels
MARGIN = 3  # percent of the width, on each side
GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples spread the dots evenly, however many there are


def link(path: str, *content: str) -> Html:
    """To a file, by its path from the page's folder."""
    return tag("a", *content, href=quote(os.fsencode(path)))


def strip(study: Study, figure: Figure) -> Html:
    values = study.values(figure)
    ticks = _ticks(min(0, *values), max(*values, 100 if figure.side < 0 else 4))

    def percent(value: float) -> float:
        share = min(max((value - ticks[0]) / (ticks[-1] - ticks[0]), 0), 1)
        return MARGIN + (100 - 2 * MARGIN) * share

    def x(value: float) -> str:
        return f"{percent(value):.2f}%"

    parts, caption = [], f" {len(values)} of {len(study.rows)} measured."
    if usual := study.distributions.get(figure):
        low = ticks[0] if usual.side > 0 else usual.median - FAR * usual.deviation
        high = ticks[-1] if usual.side < 0 else usual.median + FAR * usual.deviation
        width = f"{percent(high) - percent(low):.2f}%"
        parts.append(tag("rect", x=x(low), width=width, height=BAND))
        caption = f" The median of {len(values)} is {figure.text(usual.median)}."
    for tick in ticks:
        parts.append(tag("line", x1=x(tick), x2=x(tick), y2=BAND + 3))
        parts.append(tag("text", f"{tick:g}", x=x(tick), y=HEIGHT - 4))
    if usual:
        parts.append(tag("line", x1=x(usual.median), x2=x(usual.median), y2=BAND, class_="median"))
    for height, row in _heights(study, figure):
        value = row.values[figure.column]
        name = tag("title", f"{printable(row.name)}: {figure.text(value)}")
        kind = "outlier" if figure in study.outlying(row) else None
        dot = tag("circle", name, cx=x(value), cy=f"{height:.1f}", r=RADIUS, class_=kind)
        parts.append(link(row.report, dot) if row.report else dot)
    title = figure.title + (f", {figure.unit}." if figure.unit else ".")
    drawing = tag("svg", *parts, class_="strip", height=HEIGHT, aria_label=title)
    return tag("figure", tag("figcaption", tag("b", title), caption), drawing)


def _heights(study: Study, figure: Figure) -> Iterator[tuple[float, Row]]:
    """Neighbours in value get different heights."""
    measured = (row for row in study.rows if figure.column in row.values)
    for number, row in enumerate(sorted(measured, key=lambda row: row.values[figure.column])):
        yield RADIUS + 1 + (BAND - 2 * RADIUS - 2) * ((0.5 + number * GOLDEN) % 1), row


def _ticks(low: float, high: float) -> list[float]:
    decade = 10.0 ** math.floor(math.log10((high - low) / 6))
    step = next(each * decade for each in (1, 2, 5, 10) if each * decade * 6 >= high - low)
    return [n * step for n in range(math.floor(low / step), math.ceil(high / step) + 1)]
