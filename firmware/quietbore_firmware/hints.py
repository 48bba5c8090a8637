"""Types for the checker alone.

MicroPython has no `typing` and skips annotations, so other modules import this one only under
their own `TYPE_CHECKING = False`, and quote its names for CPython's sake.
"""

from collections.abc import Callable
from typing import Protocol, TypeAlias

# Takes one message: kind, index, value, detail.
Receiver: TypeAlias = Callable[[int, int, int, int], None]


class Port(Protocol):
    """The part of `machine.UART` that the link uses."""

    def readinto(self, buffer: bytearray, /) -> int | None: ...

    def write(self, buffer: bytearray, /) -> int | None: ...
