"""The outcome of one check."""

from typing import NamedTuple


class Check(NamedTuple):
    name: str
    passed: bool | None  # None if it could not be made
    text: str


def too_old(name: str) -> Check:
    return Check(name, None, "the rack's bitstream is too old for this check; flash it again")


def listed(items: list[str], most: int = 8) -> str:
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + more
