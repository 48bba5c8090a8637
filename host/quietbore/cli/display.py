"""The progress bar and the summary that the commands share."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn
from rich.text import Text

if TYPE_CHECKING:
    from quietbore.stages.block import BadSpan, Findings

LONGEST_LIST = 8
UNITS = {"s": " s", "ms": " ms", "hz": " Hz", "db": " dB", "microvolts": " µV"}  # by last word
CAPITALS = {"ecg", "eeg", "ica", "tr"}


def printable(text: str) -> str:
    """`text` on one line, with nothing that a terminal would obey."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def say(label: str, text: str, style: str = "bold") -> None:
    """Print a labelled line. Neither part is taken as markup."""
    line = Text.assemble((f"{printable(label)}: ", style), printable(text))
    Console(soft_wrap=True).print(line)


@contextlib.contextmanager
def progress_bar(label: str, total: float | None) -> Iterator[Callable[[float], None]]:
    """Show a bar, on a terminal only, and give a function that takes how much is done."""
    console = Console(stderr=True)
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeRemainingColumn(),
    )
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task(printable(label), total=total)
        yield lambda done: bar.update(task, completed=done)


def print_summary(findings: Findings, seconds: float, files: Iterable[Path]) -> None:
    """Print what was decided about `seconds` of recording, what is bad, and where it all is."""
    for name, value in findings.decisions.items():
        label = _words(name)
        label = label[:1].upper() + label[1:]
        if name == "attenuation":
            say(label, _attenuation(**value))
        elif isinstance(value, list) and value and isinstance(value[0], dict):
            for number, item in enumerate(value, start=1):
                say(f"{label} ({number} of {len(value)})", _describe(item))
        else:
            say(label, _with_unit(name, value))
    say("Marked bad", _bad_share(findings.bad, seconds))
    for note in findings.notes:
        say("Note", note)
    for warning in findings.warnings:
        say("Warning", warning, "bold yellow")
    say("Wrote", ", ".join(map(str, files)))


def _attenuation(
    seconds: int, input_microvolts: float, output_microvolts: float, decibels: float
) -> str:
    levels = f"{input_microvolts:.0f} to {output_microvolts:.1f} µV rms"
    return f"{decibels:.1f} dB, from {levels}, over {seconds} s of scanning"


def _bad_share(spans: list[BadSpan], seconds: float) -> str:
    if not spans:
        return "nothing"
    bad, reached = 0.0, -math.inf
    for span in sorted(spans, key=lambda span: span.onset):
        end = max(span.onset + span.duration, reached)
        bad, reached = bad + end - max(span.onset, reached), end
    reasons = ", ".join(sorted({f"BAD_{span.reason}" for span in spans}))
    return f"{bad:.1f} s of {seconds:.1f} s, {bad / seconds:.1%} ({reasons})"


def _words(name: str) -> str:
    words = name.split("_")[: -1 if _unit(name) else None]
    return " ".join(word.upper() if word in CAPITALS else word for word in words)


def _unit(name: str) -> str:
    return UNITS.get(name.rpartition("_")[2], "") if "_" in name else ""


def _with_unit(name: str, value: Any) -> str:
    text = _describe(value)
    return text if text == "none" else text + _unit(name)


def _describe(value: Any) -> str:
    if isinstance(value, dict):
        # A table within a table is left to the sidecar.
        shown = ((key, item) for key, item in value.items() if not isinstance(item, dict))
        return ", ".join(f"{_words(key)} {_with_unit(key, item)}" for key, item in shown)
    if isinstance(value, list | tuple):
        more = ["..."] * (len(value) > LONGEST_LIST)
        items = [*map(_describe, value[:LONGEST_LIST]), *more]
        return f"[{'; '.join(items)}]" if items else "none"
    if isinstance(value, float):
        return f"{value:.7g}"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "none" if value is None else str(value)
