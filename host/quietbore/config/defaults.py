"""The declared settings, written out as a commented setup file."""

import inspect
import json
import textwrap

from quietbore.config.declaration import Setting, all_tables, settings_of
from quietbore.config.setup import VERSION, Setup


def defaults_toml() -> str:
    """A setup file that loads as the defaults. It is ASCII, so any console can redirect it."""
    lines = [
        "# Every Quietbore setting, at its default. Pass a file like this as --setup.",
        '# Any table or key may be left out. A key after "##" has no default value.',
        f"version = {VERSION}",
    ]
    for table in all_tables(Setup):
        lines += ["", f"[{table.KEY}]", _comment(inspect.getdoc(table) or "")]
        for declared in settings_of(table).values():
            lines += ["", _comment(_explanation(declared)), _assignment(declared)]
    return "\n".join(lines) + "\n"


def _explanation(declared: Setting) -> str:
    allowed = declared.allowed(json.dumps)
    return declared.description() + (f" Allowed: {allowed}." if allowed else "")


def _assignment(declared: Setting) -> str:
    # JSON writes these numbers, strings, booleans and lists as TOML does.
    if declared.default is None:
        return f"## {declared.name} = {json.dumps(declared.example)}"
    return f"{declared.name} = {json.dumps(declared.default)}"


def _comment(text: str) -> str:
    return textwrap.fill(text, 100, initial_indent="# ", subsequent_indent="# ")
