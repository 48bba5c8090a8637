"""The figures by which a study's recordings are compared, and which of them stand out."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from statistics import median
from typing import Any, NamedTuple

LEAST_RECORDINGS = 5  # fewer have no distribution to stand out from
FAR = 3.5  # robust standard deviations
MAD_TO_DEVIATION = 1.4826  # for a normal distribution

Decisions = Mapping[str, Any]


class Figure(NamedTuple):
    """`side` is where trouble lies: 1 above the rest, -1 below, and 0 on either side.

    A study's deviation is taken to be at least `least_deviation`. Else, where most recordings
    have the same figure, any difference at all would stand out. With none, it is not compared.
    """

    column: str
    title: str
    unit: str
    description: str
    read: Callable[[Decisions], Any]  # from a sidecar's; None if it was not measured
    least_deviation: float | None = None
    side: int = 1
    digits: int = 1

    def of(self, decisions: Decisions) -> float | None:
        value = self.read(decisions)
        return None if value is None else round(float(value) * (100 if self.unit == "%" else 1), 4)

    def text(self, value: float) -> str:
        unit = self.unit if self.unit in ("", "%") else f" {self.unit}"
        return f"{value:.{self.digits}f}{unit}"


class Distribution(NamedTuple):
    """A figure's median in a study, and the values between which none is an outlier."""

    median: float
    deviation: float
    side: int

    @classmethod
    def of(cls, figure: Figure, values: Sequence[float]) -> Distribution | None:
        if figure.least_deviation is None or len(values) < LEAST_RECORDINGS:
            return None
        middle = median(values)
        deviation = MAD_TO_DEVIATION * median(abs(value - middle) for value in values)
        return cls(middle, max(deviation, figure.least_deviation), figure.side)

    def distance(self, value: float) -> float:
        """In deviations, towards trouble."""
        score = (value - self.median) / self.deviation
        return self.side * score if self.side else abs(score)


def _at(*keys: str) -> Callable[[Decisions], Any]:
    def read(found: Any) -> Any:
        for key in keys:
            found = None if found is None else found.get(key)
        return found

    return read


def _residues(kind: str, title: str, where: str) -> list[Figure]:
    def worst(key: str, decisions: Decisions) -> float | None:
        """As in the verdict, a long good stretch must not hide a bad run."""
        quality = decisions.get("quality")
        stretches = [quality["whole"], *quality["runs"]] if quality else []
        measured = (each[kind] for each in stretches if each[kind])
        most = max(measured, key=lambda each: each["excess_microvolts"], default=None)
        return most[key] if most else None

    excess, found, chance = (
        functools.partial(worst, f"{key}microvolts") for key in ("excess_", "", "chance_")
    )
    left = f"Artifact that is left {where} beyond chance, in the worst run or in the whole."
    return [
        Figure(f"{kind}_excess", title, "µV", left, excess, least_deviation=1),
        Figure(f"{kind}_found", "", "µV", f"All that is found {where}, in that stretch.", found),
        Figure(f"{kind}_chance", "", "µV", "What chance would give there.", chance),
    ]


def _kept(key: str, title: str, source: str, least_deviation: float | None) -> Figure:
    description = f"What the pulse filter keeps of {source}: the median over the electrodes."
    read = _at("quality", "kept", key)
    return Figure(f"{key}_kept", title, "%", description, read, least_deviation, side=-1, digits=0)


def _volumes(decisions: Decisions) -> int | None:
    runs = decisions.get("runs") or ()
    known = not any(run.get("volumes_unknown") for run in runs)
    return sum(run["volumes"] for run in runs) if known else None


_whole = functools.partial(_at, "quality", "whole")
# One with no title is in the table for programs, but not on the page.
FIGURES = (
    *_residues("gradient", "Excess gradient artifact", "at the slice harmonics"),
    *_residues("heartbeat", "Excess pulse artifact", "locked to the heartbeat"),
    Figure("marked", "Marked", "%", "Time under BAD_ marks.", _whole("marked_share"), 1.5),
    Figure("movements", "Head movements", "", "That are marked.", _whole("movements"), 1, digits=0),
    _kept("cortical", "Cortical source kept", "a small cortical source", 2),
    _kept("deep", "Deep source kept", "a small deep source", 2),
    _kept("electrode", "", "a signal on one electrode", None),
    Figure(
        "eeg_size",
        "Size of the EEG",
        "µV",
        "The rms of the cleaned EEG during the scan, with any head movements.",
        _at("attenuation", "output_microvolts"),
        least_deviation=1.5,
        side=0,
    ),
    Figure("attenuation", "", "dB", "Input over output rms.", _at("attenuation", "decibels")),
    Figure("volumes", "Volumes", "", "In all the runs.", _volumes, digits=0),
    Figure("runs", "", "", "How many were found.", lambda found: len(found.get("runs") or ())),
    Figure("duration", "", "s", "Of the whole recording.", _whole("seconds")),
)
