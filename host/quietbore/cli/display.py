"""The progress bar and the summary that the commands share."""

from __future__ import annotations

import contextlib
import dataclasses
import json
import re
import shlex
import sys
from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

from rich.console import Console
from rich.text import Text

from quietbore.util.text import printable

if TYPE_CHECKING:
    from quietbore.core.diagnostics import Diagnostics

STYLES = {"Warning": "bold yellow", "Check": "bold yellow", "Failed": "bold red"}
STYLES |= {"good": "bold green", "check": "bold yellow", "poor": "bold red"}

_json_stream: ContextVar[TextIO | None] = ContextVar("json_stream", default=None)


def shell_word(word: str | Path) -> str:
    """Quoted to be pasted into a command. Double quotes suit every shell, where they are enough."""
    text = word.as_posix() if isinstance(word, Path) else word
    if re.fullmatch(r"[\w:/.-]+", text):  # PowerShell splits at a comma
        return text
    return f'"{text}"' if re.fullmatch(r"[\w:/.,~()' -]+", text) else shlex.quote(text)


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


@contextlib.contextmanager
def json_only() -> Iterator[None]:
    """Within this, summaries go to standard output as JSON, and all else to standard error."""
    token = _json_stream.set(sys.stdout)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        _json_stream.reset(token)


def print_json(**content: object) -> None:
    """One line of ASCII, if `json_only` is in force."""
    if stream := _json_stream.get():
        from quietbore.io.cleaned import plain

        print(json.dumps(plain(content), allow_nan=False), file=stream, flush=True)


def print_summary(
    diagnostics: Diagnostics, seconds: float, files: Iterable[Path], **context: object
) -> None:
    """Print the verdict on `seconds` of recording, what it rests on, and where the files are."""
    from quietbore.report.overview import overview
    from quietbore.report.verdict import judge

    verdict, files = judge(diagnostics), list(files)
    if _json_stream.get():
        details = dataclasses.asdict(diagnostics)
        print_json(**context, verdict=verdict._asdict(), seconds=seconds, files=files, **details)
        return
    say("Verdict", verdict.headline, STYLES[verdict.level])
    for reason in verdict.reasons:
        say("Check", reason)
    for warning in diagnostics.warnings:
        say("Warning", warning)
    for label, text in overview(diagnostics):
        say(label, text)
    # A BrainVision header names its two other files.
    say("Wrote", ", ".join(str(path) for path in files if path.suffix not in (".vmrk", ".eeg")))
