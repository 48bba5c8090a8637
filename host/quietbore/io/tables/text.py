"""Finding a table's heading, delimiter and units in its text; and writing one."""

from __future__ import annotations

import contextlib
import csv
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

from quietbore.io.tables.columns import Table
from quietbore.io.tables.numbers import is_number
from quietbore.util.errors import QuietboreError
from quietbore.util.text import read_any_text

DELIMITERS = "\t;,| "
MAX_TITLE_LINES = 50

Lines = list[tuple[int, str]]
Rows = list[tuple[int, list[str]]]

_COMMENT = re.compile(r"\s*#+(\s|$)")  # not a spreadsheet's #N/A
_INVISIBLE = re.compile("[\0\u200b\u200e\u200f]")
_WITH_UNIT = re.compile(r"(.+?)\s*[(\[]\s*(?:in )?(.+?)\s*[)\]]|(.+?)(?:_| in | ?/ ?)(m?s|sec\w*)")
_UNIT = re.compile(r"[(\[]?\s*(?:in )?([^\W\d_]+)\.?\s*[)\]]?")


@contextlib.contextmanager
def naming(path: Path) -> Iterator[None]:
    """Put the file's name before what is wrong with its content."""
    try:
        yield
    except (QuietboreError, csv.Error) as error:
        raise QuietboreError(f"{path}: {error}") from error.__cause__


def read_table(
    path: Path, known: Sequence[str], code_page: str = "", numeric: Sequence[str] = ()
) -> tuple[Table, list[str]]:
    """The table in a file, as `parse_table` finds it, and warnings."""
    text, warnings = read_any_text(path, code_page)
    with naming(path):
        if not (table := parse_table(content_lines(text), known, numeric)):
            raise QuietboreError(f"no column is headed {known[0]!r}")
    return table, warnings


def content_lines(text: str) -> Lines:
    """The numbered lines that are neither comments nor empty rows."""
    lines = enumerate(_INVISIBLE.sub("", unicodedata.normalize("NFC", text)).split("\n"), start=1)
    return [
        (n, line) for n, line in lines if line.strip(' \t,;|"\xa0') and not _COMMENT.match(line)
    ]


def parse_table(lines: Lines, known: Sequence[str], numeric: Sequence[str] = ()) -> Table | None:
    """The table whose heading names `known[0]`, if there is one.

    The `known` columns are found however they are spelt, and any other keeps its name. A row
    below the heading may give the units of those that are `numeric`.
    """
    headings = [
        (at, delimiter, [_column(cell, known) for cell in _split(line, delimiter)])
        for at, (_, line) in enumerate(lines[:MAX_TITLE_LINES])
        for delimiter in DELIMITERS
    ]

    def merit(heading: tuple[int, str, list[tuple[str, str]]]) -> tuple[int, int]:
        """A title may hold the same word, but fewer of the others, and it comes earlier."""
        at, delimiter, columns = heading
        names = {name for name, _ in columns}
        count = len(names & set(known)) * (known[0] in names)
        return count * (count > 1 or delimiter != " "), at if count == 1 else -at

    if not headings or not merit(best := max(headings, key=merit))[0]:
        return None
    at, delimiter, columns = best
    names = [name for name, _ in columns]
    if twice := [name for name in known if names.count(name) > 1]:
        raise QuietboreError(f"line {lines[at][0]} must name one column {twice[0]!r}")
    for number, line in lines[:at]:
        cells = _split(line, delimiter)
        if is_number(dict(zip(names, cells, strict=False)).get(known[0], "")):
            raise QuietboreError(f"line {number} has values, but is above the heading")
    rows = _rows(lines[at + 1 :], delimiter)
    for number, cells in rows:
        if any(cells[len(names) :]):
            hint = "; decimal commas need tabs or semicolons between columns" * (delimiter == ",")
            raise QuietboreError(f"line {number} has more columns than the heading{hint}")
        if delimiter == " " and len(cells) < len(names):
            raise QuietboreError(f"line {number} lacks a column; put tabs between columns")
    table = Table.of(names, rows, delimiter)
    table.units = {name: unit for name, unit in columns if unit}
    _take_units(table, numeric)
    return table


def without_title(rows: Rows) -> tuple[Rows, Rows]:
    """The rows before the first that starts as a number does, and the rest."""
    numeric = (at for at, (_, cells) in enumerate(rows) if re.match(r"[^\w#]{0,2}\d", cells[0]))
    first = next(numeric, len(rows))
    return rows[:first], rows[first:]


def table_text(columns: Sequence[str], rows: Iterable[Mapping[str, str]]) -> str:
    """A table as BIDS has it: tabs, and "n/a" for no value."""
    lines = [columns, *([row.get(name, "") for name in columns] for row in rows)]
    return "".join("\t".join(map(_cell, line)) + "\n" for line in lines)


def _column(cell: str, known: Sequence[str]) -> tuple[str, str]:
    """A column's name, and the unit in its heading."""
    text = " ".join(cell.casefold().split())
    found = _WITH_UNIT.fullmatch(text)
    name, unit = filter(None, found.groups()) if found else (text, "")
    spelt = {each.replace("_", ""): each for each in known}.get(re.sub("[ _-]", "", name))
    return (spelt, unit) if spelt else (cell, "")


def _take_units(table: Table, numeric: Sequence[str]) -> None:
    """A first row with no number holds units, if it has words where numbers belong."""
    if len(table.rows) < 2 or any(map(is_number, table.rows[0].cells.values())):
        return
    first = table.rows[0]
    units = {name: _UNIT.fullmatch(first.get(name).casefold()) for name in numeric}
    blank = not any(re.search(r"\w", text) for text in first.cells.values())  # such as dashes
    if blank or any(units.values()):
        for name, unit in units.items():
            if unit and table.units.setdefault(name, unit[1]) != unit[1]:
                raise QuietboreError(f"line {first.line} gives {name} a second unit")
        del table.rows[0]


def _split(line: str, delimiter: str) -> list[str]:
    line = line.strip() if delimiter == " " else line
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def _rows(lines: Lines, delimiter: str) -> Rows:
    if delimiter == " ":
        return [(number, _split(line, delimiter)) for number, line in lines]
    texts = (re.sub(f'" +(?=[{delimiter}]|$)', '"', line) + "\n" for _, line in lines)
    reader = csv.reader(texts, delimiter=delimiter, skipinitialspace=True, strict=True)
    rows: Rows = []
    done = 0
    try:
        for cells in reader:
            rows.append((lines[done][0], [cell.strip() for cell in cells]))
            done = reader.line_num
    except csv.Error as error:
        if delimiter != "\t":
            raise QuietboreError(f"line {lines[done][0]} has a quote that is not closed") from error
        # Programs that write tabs often quote nothing, so there a quote is only a character.
        return [(n, [cell.strip() for cell in line.split("\t")]) for n, line in lines]
    return rows


def _cell(text: str) -> str:
    """`text` as one cell, which a spreadsheet will not take for a formula."""
    text = re.sub(r"[\r\n]", " ", text)
    if not text:
        return "n/a"
    text = f" {text}" if text.startswith(("=", "+", "-", "@")) and not is_number(text) else text
    return '"{}"'.format(text.replace('"', '""')) if re.search('[\t"]', text) else text
