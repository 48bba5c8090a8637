"""TOML as editors and word processors leave it."""

from __future__ import annotations

import re
import tomllib
from pathlib import Path
from typing import Any

from quietbore.util.errors import QuietboreError
from quietbore.util.text import NotUnicode, read_text

_KIND = "the setup file "
_QUOTED_OR_ODD_SPACE = re.compile(r"""("(?:\\.|[^"\\\n])*"|'[^'\n]*')|[\xa0\u202f\u3000]""")
_HINTS = {
    r"=\s*-?\d+,\d": "write decimals with a point",
    r'"[^"]*\\': "put a Windows path in single quotes",
    r"=[\s\[]*(True|False|TRUE|FALSE)\b": "write true and false in lower case",
    r"=[\s\[]*(?!true|false)[^\s\d\"'\[+-]": "put text in straight quotes",
}


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return _parsed(read_text(path, kind=_KIND), path)
    except NotUnicode:
        # These two agree on no letter, so if they give the same values only comments had any.
        values, others = (_parsed(read_text(path, page), path) for page in ("latin-1", "cp1251"))
        if values != others:
            raise
        return values


def _parsed(text: str, path: Path) -> dict[str, Any]:
    text = _QUOTED_OR_ODD_SPACE.sub(lambda found: found[1] or " ", text)
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise QuietboreError(f"{path} is not valid TOML: {error}{_advice(text, error)}") from error


def _advice(text: str, error: Exception) -> str:
    lines, place = text.split("\n"), re.search(r"at line (\d+)", str(error))
    line = lines[int(place[1]) - 1 if place else -1].strip()
    hint = next((f"; {hint}" for form, hint in _HINTS.items() if re.search(form, line)), "")
    return f": {line[:80]!r}{hint}" if line else ""
