"""The progress bar and the summary that the commands share."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from rich.console import Console
from rich.text import Text

from quietbore.report.summary import bad_share, decision_lines

if TYPE_CHECKING:
    from quietbore.core.diagnostics import Diagnostics

STYLES = {"Warning": "bold yellow", "Failed": "bold red"}


def printable(text: str) -> str:
    """`text` on one line, with nothing that a terminal would obey."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def say(label: str, text: str, style: str = "") -> None:
    """Print a labelled line. Neither part is taken as markup."""
    style = style or STYLES.get(label, "bold")
    line = Text.assemble((f"{printable(label)}: ", style), printable(text))
    Console(soft_wrap=True).print(line)


@contextlib.contextmanager
def progress_bar(label: str, total: float | None) -> Iterator[Callable[[float], None]]:
    """Show a bar, on a terminal only, and give a function that takes how much is done."""
    console = Console(stderr=True)
    if not console.is_terminal:
        yield lambda done: None
        return
    from rich import progress

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
    )
    with progress.Progress(*columns, console=console, transient=True) as bar:
        task = bar.add_task(printable(label), total=total)
        yield lambda done: bar.update(task, completed=done)


def print_summary(diagnostics: Diagnostics, seconds: float, files: Iterable[Path]) -> None:
    """Print what was decided about `seconds` of recording, what is bad, and where it all is."""
    for label, text in decision_lines(diagnostics.decisions):
        say(label, text)
    say("Marked bad", bad_share(diagnostics.bad, seconds))
    for note in diagnostics.notes:
        say("Note", note)
    for warning in diagnostics.warnings:
        say("Warning", warning)
    say("Wrote", ", ".join(map(str, files)))
