"""What a mistyped name may have meant."""

from __future__ import annotations

import difflib
from collections.abc import Iterable

_LEAST_SIMILARITY = 0.5  # lower catches worse misspellings, and suggests more unrelated names
_MOST_LISTED = 20  # a cap's channel names would otherwise fill the screen


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """The end of a message that refuses `word`: the choice most like it, or "" if none is."""
    by_folded = {choice.casefold(): choice for choice in choices}
    close = difflib.get_close_matches(word.casefold(), by_folded, n=1, cutoff=_LEAST_SIMILARITY)
    return f"; did you mean {by_folded[close[0]]!r}?" if close else ""


def nearest(word: str, choices: Iterable[str]) -> str:
    """As `did_you_mean`, but lists the choices if none is like `word`."""
    distinct = list(dict.fromkeys(choices))
    listed = ", ".join(map(repr, distinct[:_MOST_LISTED]))
    return did_you_mean(word, distinct) or (f"; choose from {listed}" if listed else "")
