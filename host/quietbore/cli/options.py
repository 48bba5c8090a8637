"""Options that several commands share."""

import math
from pathlib import Path
from typing import Annotated

import typer


def positive(value: float | None) -> float | None:
    if value is not None and not 0 < value < math.inf:
        raise typer.BadParameter("it must be above 0")
    return value


def _html(path: Path | None) -> Path | None:
    if path is not None and path.suffix.lower() not in (".html", ".htm"):
        raise typer.BadParameter("its name must end in .html")
    return path


Output = Annotated[
    Path, typer.Option("--output", "-o", metavar="OUT.vhdr", help="The file to write.")
]
Rate = Annotated[
    float | None,
    typer.Option(metavar="HZ", help="Output rate: 500 by default, or the input's if lower."),
]
SetupFile = Annotated[
    Path | None, typer.Option("--setup", metavar="FILE.toml", help="Settings to override.")
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace the output if it exists.")]
Port = Annotated[
    str, typer.Option("--port", metavar="PORT", help="A serial port, or a pyserial URL.")
]
Report = Annotated[
    Path | None,
    typer.Option(metavar="FILE.html", callback=_html, help="Also write a report, with pictures."),
]
Ev2Seconds = Annotated[
    bool, typer.Option("--ev2-seconds", help="An .ev2 file's offsets are seconds, not samples.")
]
