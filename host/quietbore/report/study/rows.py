"""A study's recordings, with those that need a look first."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from quietbore.core.diagnostics import Diagnostics
from quietbore.report.study.figures import FAR, FIGURES, Distribution, Figure
from quietbore.report.verdict import judge

FAILED = "failed"


@dataclass(frozen=True)
class Row:
    """`name` and `report` are paths from the study's folder, with forward slashes."""

    name: str
    input: str
    verdict: str  # one of the verdict's LEVELS, or FAILED
    reasons: list[str]
    warnings: list[str] = field(default_factory=list)
    values: Mapping[str, float] = field(default_factory=dict)  # by column, as far as measured
    report: str = ""

    @classmethod
    def of(cls, name: str, sidecar: Mapping[str, Any], report: str) -> Row:
        """From a sidecar of any release."""
        decisions, warnings = sidecar["decisions"], list(map(str, sidecar["warnings"]))
        verdict = judge(Diagnostics(decisions, warnings=warnings))
        found = {figure.column: figure.of(decisions) for figure in FIGURES}
        values = {column: value for column, value in found.items() if value is not None}
        source = str(sidecar.get("input", ""))
        return cls(name, source, verdict.level, verdict.reasons, warnings, values, report)


class Study:
    """`rows` has the failed first, then the poor, then outliers, the farthest on top."""

    def __init__(self, rows: Iterable[Row]) -> None:
        self.rows = list(rows)
        self.distributions = {
            figure: distribution
            for figure in FIGURES
            if (distribution := Distribution.of(figure, self.values(figure)))
        }
        self.rows.sort(key=self._rank)

    def values(self, figure: Figure) -> list[float]:
        return [row.values[figure.column] for row in self.rows if figure.column in row.values]

    def outlying(self, row: Row) -> dict[Figure, float]:
        """The figures in which a recording is far from the rest, and how far."""
        distances = {
            figure: distribution.distance(row.values[figure.column])
            for figure, distribution in self.distributions.items()
            if figure.column in row.values
        }
        return {figure: distance for figure, distance in distances.items() if distance > FAR}

    def _rank(self, row: Row) -> tuple[bool, bool, float, bool, str]:
        farthest, level = max(self.outlying(row).values(), default=0), row.verdict
        return level != FAILED, level != "poor", -farthest, level != "check", row.name
