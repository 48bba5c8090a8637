"""Numbers with either decimal mark, and with or without marks between their thousands."""

from __future__ import annotations

import math
import re
import unicodedata

_PLAIN = r"[-+]?(\d+{0}?\d*|{0}\d+)([eE][-+]?\d+)?"
_GROUPED = r"[-+]?[1-9]\d{{0,2}}([{1} '’]\d{{3}})+({0}\d*)?"  # noqa: RUF001
_FORMS = {
    mark: re.compile(f"{_PLAIN}|{_GROUPED}".format(f"[{mark}]", other), re.ASCII)
    for mark, other in (".,", ",.")
}


def readings(text: str) -> dict[str, float]:
    """The value of `text` with each decimal mark that it could have. "1,234" has two values."""
    text = unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-").removeprefix("'")
    values = {
        mark: float(re.sub(rf"[^-+\deE{mark}]", "", text).replace(",", "."))
        for mark, form in _FORMS.items()
        if form.fullmatch(text)
    }
    return {mark: value for mark, value in values.items() if math.isfinite(value)}


def is_number(text: str) -> bool:
    return bool(readings(text))


def decimal_mark(text: str) -> str | None:
    """The mark that `text` proves its writer to use."""
    found = readings(text)
    return next(iter(found)) if len(found) == 1 else None
