"""A study's page: what needs a look, how each figure is spread, and every recording."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

from quietbore.report.markup import (
    Html,
    bullets,
    counted,
    document,
    generator,
    paragraph,
    section,
    table,
    tag,
)
from quietbore.report.study.figures import FAR, FIGURES, LEAST_RECORDINGS, Figure
from quietbore.report.study.rows import FAILED, Row, Study
from quietbore.report.study.strips import link, strip
from quietbore.util.text import printable

KIND = "study"
_COUNTED = {FAILED: "failed", "poor": "poor", "check": "usable with care", "good": "good"}


def study_page(study: Study, title: str, table_name: str) -> str:
    """It links to the file `table_name` beside it."""
    shown = [figure for figure in FIGURES if figure.title and study.values(figure)]
    rows = (
        (_name(row), _verdict(row), *(_cell(study, row, figure) for figure in shown))
        for row in study.rows
    )
    headings = "Recording", "Verdict", *(figure.title for figure in shown)
    more = tag(
        "p",
        "An excess is what is left beyond chance, so 0 means that none can be shown. A dash is a "
        "figure that was not measured. Each report gives the reasons for its verdict. ",
        link(table_name, table_name),
        " has these figures and more.",
        class_="about",
    )
    body = [
        _summary(study),
        *_to_look_at(study),
        *_strips(study, shown),
        section("Every recording", table(headings, rows, "numbers study"), more),
    ]
    return document(printable(title), KIND, body)


def is_page(text: str) -> bool:
    return generator(KIND) in text.partition("<title>")[0]


def _summary(study: Study) -> Html:
    counts = Counter(row.verdict for row in study.rows)
    levels = [level for level in _COUNTED if counts[level]]
    listed = ", ".join(f"{counts[level]:,} {_COUNTED[level]}" for level in levels)
    text = f"Outliers are looked for once {LEAST_RECORDINGS} recordings have a figure."
    if study.distributions:
        outliers = sum(bool(study.outlying(row)) for row in study.rows)
        verb = "stand" if outliers > 1 else "stands"
        text = f"{outliers or 'None'} {verb} far from the rest of the study."
    headline = tag("h2", f"{counted(len(study.rows), 'recording')}: {listed}.")
    return tag("section", headline, paragraph(text), class_=" ".join(["verdict", *levels[:1]]))


def _to_look_at(study: Study) -> Iterator[Html]:
    parts = []
    for row in study.rows:
        far = [
            f"{figure.title}: {figure.text(row.values[figure.column])}, where the study's median "
            f"is {figure.text(study.distributions[figure].median)}."
            for figure in study.outlying(row)
        ]
        if far or row.verdict in (FAILED, "poor"):
            outlier = [" ", tag("span", "outlier", class_="badge outlier")] * bool(far)
            parts.append(tag("h3", _verdict(row), *outlier, " ", _linked(row, row.name)))
            parts.append(bullets(map(printable, [*far, *row.reasons, *row.warnings])))
    if parts:
        yield section("Look at these first", *parts)


def _strips(study: Study, figures: list[Figure]) -> Iterator[Html]:
    text = "Each dot is a recording: point at it for its name, and click for its report."
    if study.distributions:
        text += (
            f" The line is the median. The grey band reaches {FAR} robust standard deviations "
            "from it, and a purple dot beyond is an outlier."
        )
    if strips := [strip(study, figure) for figure in figures if figure.least_deviation]:
        yield section("Across the study", paragraph(text), tag("div", *strips, class_="pair"))


def _name(row: Row) -> Html:
    """A BIDS name says which folders it is in."""
    folder, _, name = row.name.rpartition("/")
    repeated = all(part in name for part in folder.split("/"))
    return _linked(row, name if repeated else row.name)


def _linked(row: Row, text: str) -> Html:
    return link(row.report, printable(text)) if row.report else tag("span", printable(text))


def _verdict(row: Row) -> Html:
    return tag("span", row.verdict, class_=f"badge {row.verdict}")


def _cell(study: Study, row: Row, figure: Figure) -> str:
    if figure.column not in row.values:
        return "\N{EN DASH}"
    text = figure.text(row.values[figure.column])
    return tag("span", text, class_="badge outlier") if figure in study.outlying(row) else text
