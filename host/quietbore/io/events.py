"""Events as text: Neuroscan's .ev2, BIDS tables, and plain lists of times."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

from quietbore.io.tables.columns import Table
from quietbore.io.tables.numbers import is_number
from quietbore.io.tables.text import (
    Lines,
    content_lines,
    naming,
    parse_table,
    table_text,
    without_title,
)
from quietbore.util.errors import QuietboreError
from quietbore.util.text import read_any_text

SUFFIXES = (".tsv", ".ev2", ".txt")
EV2_COLUMNS = ("number", "stimulus", "response", "accuracy", "latency", "offset")
COLUMNS = ("onset", "duration", "trial_type", "value")

_CODED = re.compile(r"(?:.*/)?(?:(S|R|KeyPad Response) *)?(\d{1,5})")
_SECONDS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds", "sek", "sekunden"), 1.0),
    **dict.fromkeys(("ms", "msec", "msecs", "millisecond", "milliseconds"), 1e-3),
    **dict.fromkeys(("μs", "us", "microseconds"), 1e-6),
    **dict.fromkeys(("min", "minutes"), 60.0),
}


class Annotation(NamedTuple):
    """Times are seconds from the first sample."""

    text: str
    onset: float
    duration: float = 0.0


class ListedEvent(NamedTuple):
    """An event, the line that lists it, and that line's cells by column."""

    event: Annotation
    line: int
    cells: Mapping[str, str]


def read_events(
    path: Path,
    rate: float,
    seconds: float,
    *,
    ev2_seconds: bool = False,
    code_page: str = "",
    warnings: list[str] | None = None,
) -> list[Annotation]:
    """Read an .ev2 file, a table with an `onset` column, or a list of times in seconds.

    Parameters
    ----------
    rate, seconds
        The recording's rate in Hz, and its duration. An event outside it is an error.
    ev2_seconds
        Take an .ev2 file's offsets for seconds even if all are whole numbers.
    code_page
        The encoding of a file that is not Unicode.
    warnings
        Gains whatever was assumed or left out.

    Returns
    -------
    list of Annotation
        At least one, in order of onset.
    """
    listed, doubts = list_events(path, rate, seconds, ev2_seconds=ev2_seconds, code_page=code_page)
    for event, line, _ in listed:
        if not 0 <= event.onset <= seconds or not event.duration >= 0:
            raise QuietboreError(
                f"{path}: line {line} is at {event.onset:g} s for {event.duration:g} s, "
                f"and the recording lasts {seconds:g} s; times must be in seconds"
            )
    if not listed:
        raise QuietboreError(f"{path} holds no events")
    if warnings is not None:
        warnings += doubts
    return sorted((each.event for each in listed), key=lambda event: event.onset)


def list_events(
    path: Path, rate: float, seconds: float, *, ev2_seconds: bool = False, code_page: str = ""
) -> tuple[list[ListedEvent], list[str]]:
    """A file's events, wherever they fall, and warnings."""
    text, warnings = read_any_text(path, code_page)
    with naming(path):
        lines = content_lines(text)
        if path.suffix.lower() == ".ev2":
            return _ev2_events(lines, rate, ev2_seconds), warnings
        table = parse_table(lines, COLUMNS, COLUMNS[:2]) or _list_of_times(lines)
        if not table.delimiter and table.rows and table.rows[0].line > lines[0][0]:
            warnings.append(
                f"{path.name}: what is above line {table.rows[0].line} was skipped. "
                "Check that it holds no events."
            )
        listed = _table_events(table, rate, seconds)
    if untimed := len(table.rows) - len(listed):
        warnings.append(
            f"{path.name}: {untimed} events have no onset, and were left out. "
            "Give them one to keep them."
        )
    return listed, warnings


def check_suffix(path: Path) -> None:
    if path.suffix not in SUFFIXES:
        raise QuietboreError(f"cannot write {path}: its name must end in .tsv, .ev2 or .txt")


def events_text(
    suffix: str, events: Iterable[Annotation], rate: float, *, ev2_seconds: bool = False
) -> tuple[str, int]:
    """The text of a .tsv, .ev2 or .txt file, and the number of events that it cannot hold."""
    events = list(events)
    if suffix == ".txt":
        return "".join(f"{event.onset:.6f}\n" for event in events), 0
    if suffix == ".tsv":
        return table_text(COLUMNS[:3], map(event_cells, events)), 0
    lines: list[str] = []
    for text, onset, _ in events:
        if coded := _CODED.fullmatch(text):
            codes = f"0\t{int(coded[2])}" if coded[1] not in ("S", None) else f"{int(coded[2])}\t0"
            offset = f"{onset:.6f}" if ev2_seconds else round(onset * rate)
            lines.append(f"{len(lines) + 1}\t{codes}\t0\t0.0000\t{offset}\n")
    return "".join(lines), len(events) - len(lines)


def event_cells(event: Annotation) -> dict[str, str]:
    duration = f"{event.duration:.6f}".rstrip("0").rstrip(".")
    return {"onset": f"{event.onset:.6f}", "duration": duration, "trial_type": event.text}


def _table_events(table: Table, rate: float, seconds: float) -> list[ListedEvent]:
    units = _SECONDS | dict.fromkeys(("sample", "samples", "points"), 1 / rate)
    onsets = table.numbers("onset", units, largest=seconds, required=True)
    durations = table.numbers("duration", units, largest=seconds)
    if table.scale("onset", units) != 1 and "duration" not in table.units and any(durations):
        raise QuietboreError(
            f"its onsets are in {table.units['onset']}, and its durations have no unit; "
            "head that column 'duration (s)' or 'duration (ms)'"
        )
    listed = []
    for row, onset, duration in zip(table.rows, onsets, durations, strict=True):
        if onset is not None:
            text = row.get("trial_type") or row.get("value") or "Event"
            listed.append(
                ListedEvent(Annotation(text, onset, duration or 0.0), row.line, row.cells)
            )
    return listed


def _list_of_times(lines: Lines) -> Table:
    cells = [(number, [line.strip(' \t;"\xa0').rstrip(',"')]) for number, line in lines]
    title, rows = without_title(cells)
    for number, (text,) in rows or title:
        if not is_number(text):
            raise QuietboreError(
                f"line {number} has {text[:40]!r} where a number belongs; "
                "give one time to a line, or a table with a column headed 'onset'"
            )
    table = Table.of(["onset"], rows)
    # A heading such as "R peak (ms)" still gives the unit.
    words = re.findall(r"[^\W\d_]+", title[-1][1][0].casefold()) if title else []
    if words and (words[-1] in _SECONDS or words[-1] in ("sample", "samples", "points")):
        table.units["onset"] = words[-1]
    return table


def _ev2_events(lines: Lines, rate: float, in_seconds: bool) -> list[ListedEvent]:
    def fields(line: str) -> list[str]:
        spaced = re.sub('[";]', " ", line).split()
        return spaced if len(spaced) > 1 else line.replace('"', "").rstrip(",").split(",")

    rows = [(number, fields(line)) for number, line in lines]
    while rows and sum(map(is_number, rows[0][1])) <= len(rows[0][1]) / 2:
        del rows[0]  # a title, a heading or units
    for number, cells in rows:
        if len(cells) != len(EV2_COLUMNS):
            raise QuietboreError(f"line {number} has {len(cells)} columns, and an .ev2 has 6")
    table = Table.of(EV2_COLUMNS, rows)
    stimuli, responses, offsets = (
        [value or 0.0 for value in table.numbers(name, required=True, absent=False)]
        for name in ("stimulus", "response", "offset")
    )
    fractions = any(not offset.is_integer() for offset in offsets)
    if not (fractions or in_seconds or all(cells[-1].isdecimal() for _, cells in rows)):
        raise QuietboreError(
            "its offsets are whole numbers written as decimals; pass --ev2-seconds if they are "
            "seconds, or write them as integers if they are samples"
        )
    listed = []
    for row, stimulus, response, offset in zip(rows, stimuli, responses, offsets, strict=True):
        onset = offset if in_seconds or fractions else offset / rate
        # With a stimulus, the response column tells how it was answered, and not when.
        kind, code = ("Response", response) if response and not stimulus else ("Stimulus", stimulus)
        listed.append(
            ListedEvent(Annotation(f"{kind}/{kind[0]}{round(code):3}", onset), row[0], {})
        )
    return listed
