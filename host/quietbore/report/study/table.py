"""A study as a table for programs, and the JSON that describes its columns."""

from __future__ import annotations

import json

import quietbore
from quietbore.io.tables.text import table_text
from quietbore.report.study.figures import FAR, FIGURES
from quietbore.report.study.rows import FAILED, Row, Study
from quietbore.report.verdict import HEADLINES
from quietbore.util.text import printable

VERSION = 1
_FIRST = {
    "recording": {"Description": "The cleaned file, from this table's folder."},
    "verdict": {
        "Description": "Whether it can be trusted.",
        "Levels": HEADLINES | {FAILED: "It was not cleaned."},
    },
    "outlier_in": {
        "Description": f"The columns in which it is over {FAR} robust standard deviations from "
        "the study's median, towards trouble.",
        "Delimiter": ",",
    },
}
_LAST = {
    "warnings": {"Description": "How many there are. The sidecar has them."},
    "reasons": {"Description": "For the verdict, but for the warnings; or why it failed."},
    "input": {"Description": "The name of the file that it was made from."},
    "report": {"Description": "Its report, from this table's folder."},
}
_FIGURES = {
    each.column: {"Description": each.description} | ({"Units": each.unit} if each.unit else {})
    for each in FIGURES
}
COLUMNS = _FIRST | _FIGURES | _LAST


def study_table(study: Study) -> str:
    return table_text(list(COLUMNS), (_cells(study, row) for row in study.rows))


def study_columns() -> str:
    content = {"format": "study", "version": VERSION, "quietbore": quietbore.__version__}
    return json.dumps(content | COLUMNS, indent=2) + "\n"


def is_table(text: str) -> bool:
    """One to which the user has added a column is theirs."""
    return text.splitlines()[:1] == table_text(list(COLUMNS), []).splitlines()


def is_columns(text: str) -> bool:
    try:
        return json.loads(text).keys() == json.loads(study_columns()).keys()
    except (AttributeError, ValueError):
        return False


def _cells(study: Study, row: Row) -> dict[str, str]:
    texts = {
        "recording": row.name,
        "verdict": row.verdict,
        "outlier_in": ",".join(figure.column for figure in study.outlying(row)),
        "warnings": "" if row.verdict == FAILED else str(len(row.warnings)),
        "reasons": " ".join(row.reasons),
        "input": row.input,
        "report": row.report,
    }
    numbers = {column: f"{value:.10g}" for column, value in row.values.items()}
    return {column: printable(text) for column, text in texts.items()} | numbers
