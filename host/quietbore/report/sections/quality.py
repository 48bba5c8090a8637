"""The verdict, and the figures that it rests on."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from quietbore.core.diagnostics import Diagnostics
from quietbore.report.markup import Html, bullets, counted, definitions, section, table, tag
from quietbore.report.overview import overview
from quietbore.report.verdict import LEVELS, grade, judge


def verdict(diagnostics: Diagnostics) -> Iterator[Html]:
    level, headline, reasons = judge(diagnostics)
    parts = [tag("h2", headline)]
    if reasons:
        parts.append(bullets(reasons))
    if diagnostics.warnings:
        parts += [tag("h3", "Warnings"), bullets(diagnostics.warnings)]
    yield tag("section", *parts, class_=f"verdict {level}")
    yield definitions(overview(diagnostics))


def figures(diagnostics: Diagnostics) -> Iterator[Html]:
    if not (quality := diagnostics.decisions.get("quality")):
        return
    runs = quality["runs"]
    stretches = [(f"Run {n}", run) for n, run in enumerate(runs, 1)]
    rows = [
        (
            name,
            _residue("gradient", each["gradient"]) if runs else tag("small", "no scan"),
            _residue("heartbeat", each["heartbeat"]),
            _marked(each),
        )
        for name, each in [*stretches, ("Whole", quality["whole"])]
    ]
    headings = "", "Left at the slice harmonics", "Left locked to the heartbeat", "Marked"
    explained = (
        "What is left is the excess over what EEG alone would give by chance, outside the marks. "
        "The worst run decides the verdict."
    )
    yield section("Quality of each run", table(headings, rows), tag("p", explained, class_="about"))


def _residue(kind: str, residue: dict[str, Any] | None) -> Html:
    if residue is None:
        return tag("span", "not measured", class_="badge")
    excess = residue["excess_microvolts"]
    against = f"{residue['microvolts']:.1f} µV found, {residue['chance_microvolts']:.1f} by chance"
    shown = _graded(kind, excess, f"{excess:.1f} µV" if excess else "no excess")
    return tag("div", shown, tag("small", against))


def _marked(stretch: dict[str, Any]) -> Html:
    share, movements = stretch["marked_share"], stretch["movements"]
    moved = tag("small", counted(movements, "movement") if movements else "")
    return tag("div", _graded("marked", share, f"{share:.1%}"), moved)


def _graded(kind: str, value: float, text: str) -> Html:
    """In the verdict's colours, and with its word for a page that is printed in grey."""
    level = LEVELS[grade(kind, value)]
    return tag("span", text if level == "good" else f"{text}, {level}", class_=f"badge {level}")
