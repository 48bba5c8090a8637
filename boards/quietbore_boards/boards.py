"""The boards, and how much of a rack each one holds."""

from typing import NamedTuple

from quietbore.util.errors import QuietboreError
from quietbore_gateware.top import Size


class Board(NamedTuple):
    name: str
    device: str
    size: Size


BOARDS = (
    Board("ulx3s-85f", "LFE5U-85F", Size(lanes=8, chips_per_lane=4, buffer_bytes=128 * 1024)),
    Board("ulx3s-25f", "LFE5U-25F", Size(lanes=2, chips_per_lane=4, buffer_bytes=64 * 1024)),
)


def find_board(name: str) -> Board:
    for board in BOARDS:
        if board.name == name.lower():
            return board
    names = " or ".join(board.name for board in BOARDS)
    raise QuietboreError(f"there is no board {name!r}; choose {names}")
