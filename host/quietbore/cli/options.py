"""Options that several commands share."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

PATH = click.Path(path_type=Path)


def positive(context: click.Context, option: click.Parameter, value: float | None) -> float | None:
    """Refuses `nan` too, which a `click.FloatRange` lets through."""
    if value is not None and not 0 < value < math.inf:
        raise click.BadParameter("it must be above 0")
    return value


def _html(context: click.Context, option: click.Parameter, path: Path | None) -> Path | None:
    if path is not None and path.suffix.lower() not in (".html", ".htm"):
        raise click.BadParameter("its name must end in .html")
    return path


def _json(context: click.Context, option: click.Parameter, wanted: bool) -> None:
    if wanted:
        from quietbore.cli.display import json_only

        context.with_resource(json_only())


def output(metavar: str, help: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    return click.option("--output", "-o", type=PATH, required=True, metavar=metavar, help=help)


def seconds(name: str, help: str, default: float | None = None) -> Callable[..., Any]:
    return click.option(
        name, type=float, callback=positive, default=default, metavar="S", help=help
    )


rate = click.option(
    "--rate", type=float, metavar="HZ", help="Output rate: 500 by default, or the input's if lower."
)
setup_file = click.option(
    "--setup", "setup_file", type=PATH, metavar="FILE.toml", help="Settings to override."
)
overwrite = click.option("--overwrite", is_flag=True, help="Replace the output if it exists.")
report = click.option(
    "--report",
    type=PATH,
    callback=_html,
    metavar="FILE.html",
    help="Also write a report, with pictures.",
)
json = click.option(
    "--json",
    is_flag=True,
    callback=_json,
    expose_value=False,
    help="Print the verdict and every detail as JSON, a line for each recording.",
)
listen = click.option(
    "--listen",
    type=click.IntRange(0, 65535),
    default=0,
    metavar="PORT",
    help="TCP port; 0 takes a free one.",
)
ev2_seconds = click.option(
    "--ev2-seconds", is_flag=True, help="An .ev2 file's offsets are seconds, not samples."
)
