"""Events as text: Neuroscan's .ev2, BIDS tables, and plain lists of times."""

from __future__ import annotations

import csv
import math
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from quietbore.util.errors import QuietboreError
from quietbore.util.text import read_text

SUFFIXES = (".tsv", ".ev2", ".txt")
EV2_COLUMNS = 6  # number, stimulus code, response code, accuracy, latency, offset

_ABSENT = ("", "n/a", "na", "nan")
_COMMENT = re.compile(r"\s*#+(\s|$)")  # not a spreadsheet's #N/A
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_CODED = re.compile(r"(?:.*/)?(?:(S|R|KeyPad Response) *)?(\d{1,5})")


class Annotation(NamedTuple):
    """Times are seconds from the first sample."""

    text: str
    onset: float
    duration: float = 0.0


def read_events(
    path: Path, rate: float, seconds: float, *, ev2_seconds: bool = False
) -> list[Annotation]:
    """Read an .ev2 file, a table with an `onset` column, or a list of times in seconds.

    Parameters
    ----------
    rate, seconds
        The recording's rate in Hz, and its duration. An event outside it is an error.
    ev2_seconds
        Take an .ev2 file's offsets for seconds even if all are whole numbers.

    Returns
    -------
    list of Annotation
        At least one, in order of onset.
    """
    lines = [
        (number, line)
        for number, line in enumerate(read_text(path).split("\n"), start=1)
        if line.strip(' \t,;"\xa0') and not _COMMENT.match(line)
    ]
    if path.suffix.lower() == ".ev2":
        rows = _parse_ev2(lines, rate, ev2_seconds)
    else:
        rows = (
            _parse_table(lines)
            if lines and "onset" in lines[0][1].casefold()
            else _parse_times(lines)
        )
    events = []
    try:
        for number, event in rows:
            if not 0 <= event.onset <= seconds or not event.duration >= 0:
                raise QuietboreError(
                    f"line {number} is at {event.onset:g} s for {event.duration:g} s, "
                    f"and the recording lasts {seconds:g} s; times must be in seconds"
                )
            events.append(event)
    except (QuietboreError, csv.Error) as error:
        raise QuietboreError(f"{path}: {error}") from error
    if not events:
        raise QuietboreError(f"{path} holds no events")
    return sorted(events, key=lambda event: event.onset)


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
        rows = (f"{onset:.6f}\t{length:.6g}\t{_cell(text)}\n" for text, onset, length in events)
        return "onset\tduration\ttrial_type\n" + "".join(rows), 0
    lines: list[str] = []
    for text, onset, _ in events:
        if coded := _CODED.fullmatch(text):
            codes = f"0\t{int(coded[2])}" if coded[1] not in ("S", None) else f"{int(coded[2])}\t0"
            offset = f"{onset:.6f}" if ev2_seconds else round(onset * rate)
            lines.append(f"{len(lines) + 1}\t{codes}\t0\t0.0000\t{offset}\n")
    return "".join(lines), len(events) - len(lines)


_NumberedLines = list[tuple[int, str]]
_NumberedEvents = Iterator[tuple[int, Annotation]]


def _parse_ev2(lines: _NumberedLines, rate: float, in_seconds: bool) -> _NumberedEvents:
    rows = [(number, line.replace('"', " ").replace(";", " ").split()) for number, line in lines]
    if rows and not any(map(_NUMBER.fullmatch, rows[0][1])):
        del rows[0]  # a heading
    for number, fields in rows:
        if len(fields) != EV2_COLUMNS:
            raise QuietboreError(f"line {number} has {len(fields)} columns, and an .ev2 has 6")
    offsets = [_number(fields[-1], number) for number, fields in rows]
    fractions = any(not offset.is_integer() for offset in offsets)
    decimals = any(not fields[-1].isdecimal() for _, fields in rows)
    if decimals and not (fractions or in_seconds):
        raise QuietboreError(
            "its offsets are whole numbers written as decimals; pass --ev2-seconds if they are "
            "seconds, or write them as integers if they are samples"
        )
    for (number, fields), offset in zip(rows, offsets, strict=True):
        onset = offset if in_seconds or fractions else offset / rate
        stimulus, response = (round(_number(field, number)) for field in fields[1:3])
        # With a stimulus, the response column tells how it was answered, and not when.
        kind, code = ("Response", response) if response and not stimulus else ("Stimulus", stimulus)
        yield number, Annotation(f"{kind}/{kind[0]}{code:3}", onset)


def _parse_table(lines: _NumberedLines) -> _NumberedEvents:
    delimiter = next((mark for mark in "\t;,|" if mark in lines[0][1]), "\t")
    rows = csv.reader((line + "\n" for _, line in lines), delimiter=delimiter, strict=True)
    heading = [re.sub(r"[ -]", "_", name.strip().casefold()) for name in next(rows)]
    if heading.count("onset") != 1:
        raise QuietboreError(f"line {lines[0][0]} must name one column 'onset'")
    for fields in rows:
        number = lines[rows.line_num - 1][0]
        if any(field.strip() for field in fields[len(heading) :]):
            raise QuietboreError(f"line {number} has more columns than the heading")
        cells = zip(heading, map(str.strip, fields), strict=False)
        row = {name: text for name, text in cells if text.casefold() not in _ABSENT}
        onset, duration = (
            _number(row.get("onset", ""), number),
            _number(row.get("duration", "0"), number),
        )
        text = row.get("trial_type") or row.get("value") or "Event"
        yield number, Annotation(text, onset, duration)


def _parse_times(lines: _NumberedLines) -> _NumberedEvents:
    for number, line in lines:
        yield (
            number,
            Annotation("Event", _number(line.strip(' \t;"\xa0').removesuffix(","), number)),
        )


def _number(text: str, line: int) -> float:
    text = text.replace("\N{MINUS SIGN}", "-")
    # 1,234 may be a thousand, or a decimal, or two times.
    if _NUMBER.fullmatch(text) and math.isfinite(float(text)):
        return float(text)
    hint = "; write decimals with a point, and one time to a line" if "," in text else ""
    raise QuietboreError(f"line {line} has {text[:40]!r} where a number belongs{hint}")


def _cell(text: str) -> str:
    """`text` as one cell, which a spreadsheet will not take for a formula."""
    text = re.sub(r"[\r\n]", " ", text)
    text = f" {text}" if text.startswith(("=", "+", "-", "@")) else text
    return '"{}"'.format(text.replace('"', '""')) if re.search('[\t"]', text) else text or "n/a"
