"""The reference of the commands, from their Click definitions."""

import inspect
from collections.abc import Iterator
from typing import Any

import click

from quietbore.cli import app

PATH = "reference/commands.md"
HEAD = """\
# Commands

<!-- `make docs` writes this page from host/quietbore/cli/. -->

`quietbore COMMAND --help` prints the same. The exit status is 0 on success, 1 for bad input, 2 for
a wrong command line and 130 after Ctrl-C. `--version` goes before the command, and `-v` before or
after it.
"""


def page() -> str:
    lines = [HEAD, *_table(app.params)]
    shared = {each.name for each in app.params}
    for name, command in app.commands.items():
        own = [each for each in command.params if each.name not in shared]
        needed = [_spelling(each, -1) for each in own if each.required]
        optional = ["[OPTIONS]"] if len(needed) < len(own) else []
        usage = " ".join(["quietbore", name, *needed, *optional])
        lines += [f"## `{name}`\n", f"`{usage}`\n", inspect.cleandoc(command.help) + "\n"]
        lines += _table(own)
    return "\n".join(lines)


def _table(parameters: list[Any]) -> Iterator[str]:
    if not parameters:
        return
    yield "| argument | default | meaning |"
    yield "| --- | --- | --- |"
    for parameter in parameters:
        meaning = f"{parameter.help or ''} {_range(parameter)}".strip()
        cells = f"`{_spelling(parameter)}`", _default(parameter), meaning
        yield "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"
    yield ""


def _spelling(parameter: Any, alias: int | None = None) -> str:
    """A parameter as it is typed, with its value: under all its names, or only the one `alias`."""
    if isinstance(parameter, click.Argument):
        return parameter.human_readable_name
    names = ", ".join(parameter.opts) if alias is None else parameter.opts[alias]
    if parameter.is_flag:
        return names
    if isinstance(parameter.type, click.Choice):
        return f"{names} {'|'.join(parameter.type.choices)}"
    return f"{names} {parameter.metavar}"


def _default(parameter: Any) -> str:
    if parameter.required:
        return "required"
    default = parameter.to_info_dict()["default"]
    if default is None or default is False:
        return ""
    return f"{default:g}" if isinstance(default, float) else str(default)


def _range(parameter: Any) -> str:
    low, high = getattr(parameter.type, "min", None), getattr(parameter.type, "max", None)
    if low is None:
        return "" if high is None else f"At most {high}."
    return f"At least {low}." if high is None else f"From {low} to {high}."
