"""The outcome of one check."""

from typing import NamedTuple


class Check(NamedTuple):
    name: str
    passed: bool | None  # None if it could not be made
    text: str


def too_old(name: str) -> Check:
    return Check(name, None, "the rack's bitstream is too old for this check; flash it again")
