"""What a mistyped name may have meant."""

from __future__ import annotations

import difflib
from collections.abc import Iterable


def nearest(word: str, choices: Iterable[str]) -> str:
    """The end of a message that refuses `word`: what may have been meant."""
    by_folded = {choice.casefold(): choice for choice in choices}
    if close := difflib.get_close_matches(word.casefold(), by_folded, n=1, cutoff=0.5):
        return f"; did you mean {by_folded[close[0]]!r}?"
    listed = ", ".join(map(repr, list(by_folded.values())[:20]))
    return f"; choose from {listed}" if listed else ""
