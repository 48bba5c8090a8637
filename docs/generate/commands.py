"""The reference of the commands, from the Typer app."""

import enum
import inspect
import typing
from collections.abc import Iterator
from typing import Any

import typer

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
    group: Any = typer.main.get_command(app)
    lines = [HEAD, *_table(group, group.params)]
    shared = {each.name for each in group.params}
    for name, command in group.commands.items():
        own = [each for each in command.params if each.name not in shared]
        needed = [_spelling(command, each, -1) for each in own if each.required]
        optional = ["[OPTIONS]"] if len(needed) < len(own) else []
        usage = " ".join(["quietbore", name, *needed, *optional])
        lines += [f"## `{name}`\n", f"`{usage}`\n", inspect.cleandoc(command.help) + "\n"]
        lines += _table(command, own)
    return "\n".join(lines)


def _table(command: Any, parameters: list[Any]) -> Iterator[str]:
    if not parameters:
        return
    yield "| argument | default | meaning |"
    yield "| --- | --- | --- |"
    for parameter in parameters:
        meaning = f"{parameter.help or ''} {_range(parameter)}".strip()
        cells = f"`{_spelling(command, parameter)}`", _default(parameter), meaning
        yield "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"
    yield ""


def _spelling(command: Any, parameter: Any, alias: int | None = None) -> str:
    """A parameter as it is typed, with its value: under all its names, or only the one `alias`."""
    if parameter.param_type_name == "argument":
        return str(parameter.metavar or parameter.name.upper())
    names = ", ".join(parameter.opts) if alias is None else parameter.opts[alias]
    if parameter.is_flag or parameter.count:
        return names
    hint = typing.get_type_hints(inspect.unwrap(command.callback))[parameter.name]
    kinds = typing.get_args(hint) or (hint,)
    choices = [member.value for kind in kinds if isinstance(kind, enum.EnumType) for member in kind]
    return f"{names} {'|'.join(choices) or parameter.metavar or parameter.name.upper()}"


def _default(parameter: Any) -> str:
    if parameter.required:
        return "required"
    default = parameter.default
    if default is None or default is False:
        return ""
    return f"{default:g}" if isinstance(default, float) else str(default)


def _range(parameter: Any) -> str:
    low, high = getattr(parameter, "min", None), getattr(parameter, "max", None)
    if low is None:
        return "" if high is None else f"At most {high}."
    return f"At least {low}." if high is None else f"From {low} to {high}."
