"""A table's cells by column, and a column's numbers."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from quietbore.io.tables.numbers import decimal_mark, readings
from quietbore.util.errors import QuietboreError

ABSENT = ("", "n/a", "na", "nan")


class Row(NamedTuple):
    line: int
    cells: dict[str, str]

    def get(self, column: str) -> str:
        """The cell, or "" if it has no value."""
        text = self.cells.get(column, "")
        return "" if text.casefold() in ABSENT else text


@dataclass
class Table:
    """`units` has those that the heading, or a row below it, gives for some columns."""

    columns: list[str]
    rows: list[Row]
    delimiter: str = ""
    units: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(
        cls, columns: Sequence[str], rows: Iterable[tuple[int, list[str]]], delimiter: str = ""
    ) -> Table:
        """From numbered rows of cells. A column with no name is left out."""
        named = [
            Row(line, {name: text for name, text in zip(columns, cells, strict=False) if name})
            for line, cells in rows
        ]
        return cls([name for name in columns if name], named, delimiter)

    def scale(self, column: str, units: Mapping[str, float]) -> float:
        """The factor that `units` has for the column's unit; 1 if it has none."""
        unit = self.units.get(column)
        if unit is not None and unit not in units:
            raise QuietboreError(f"its {column} is in {unit!r}; give it in {next(iter(units))}")
        return 1.0 if unit is None else units[unit]

    def numbers(
        self,
        column: str,
        units: Mapping[str, float] | None = None,
        *,
        largest: float = math.inf,
        required: bool = False,
        absent: bool = True,
    ) -> list[float | None]:
        """A column's numbers, and None for each cell that has no value.

        Parameters
        ----------
        units
            The factor for each unit that the column may have.
        largest
            No value can be greater. This may settle what "1,234" means.
        required, absent
            Whether an empty cell is an error, and whether "n/a" is allowed.
        """
        scale = self.scale(column, units) if units else 1.0
        found = [readings(row.get(column)) for row in self.rows]
        for row, values in zip(self.rows, found, strict=True):
            text = row.cells.get(column, "")
            if not values and (row.get(column) or (required and not (text and absent))):
                raise QuietboreError(f"line {row.line} has {text[:40]!r} where a number belongs")
        mark = self._decimal_mark(column, found, largest / scale, scaled=scale != 1)
        return [values[mark] * scale if values else None for values in found]

    def _decimal_mark(
        self, column: str, found: list[dict[str, float]], largest: float, *, scaled: bool
    ) -> str:
        """The one mark of a column: "1,234" alone may be a thousand, or a decimal."""
        cells = [(row, values) for row, values in zip(self.rows, found, strict=True) if values]
        marks = {".", ","}
        for row, values in cells:
            if not (marks := marks & values.keys()):
                raise QuietboreError(
                    f"line {row.line} has {row.get(column)!r}, and an earlier line has the other "
                    "decimal mark; write all decimals with a point, or all with a comma"
                )
        doubtful = [(row, values) for row, values in cells if len(set(values.values())) > 1]
        if not doubtful:
            return min(marks)
        row, values = doubtful[0]
        as_decimal = min(values, key=lambda mark: abs(values[mark]))
        if len(marks) == 1:
            return marks.pop()
        if len(fitting := {m for m in marks if all(v[m] <= largest for _, v in doubtful)}) == 1:
            return fitting.pop()
        shown = {decimal_mark(text) for each in self.rows for text in each.cells.values()} - {None}
        if shown == {as_decimal} or (as_decimal == "," and self.delimiter == ";" and not shown):
            return as_decimal
        # Milliseconds run into thousands, and seconds are commonly given to three places.
        if as_decimal == "." and not shown and not scaled:
            return "."
        raise QuietboreError(
            f"line {row.line} has {row.get(column)!r}, which may be {values['.']:g} or "
            f"{values[',']:g}; save the numbers with no mark between thousands, and with more or "
            "fewer than three decimals"
        )
