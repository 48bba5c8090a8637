"""Types for the checker alone.

MicroPython has no `typing` and skips annotations, so other modules import this one only under
their own `TYPE_CHECKING = False`, and quote its names for CPython's sake.
"""

from collections.abc import Callable
from typing import Any, Protocol, TypeAlias

# Takes one message: kind, index, value, detail.
Receiver: TypeAlias = Callable[[int, int, int, int], None]


class Port(Protocol):
    """The part of `machine.UART` that the firmware uses."""

    def any(self) -> int: ...

    def readinto(self, buffer: bytearray, count: int, /) -> int | None: ...

    def write(self, buffer: bytearray, /) -> int | None: ...


class Board(Protocol):
    """The hardware, as `app.Firmware` sees it."""

    watchdog_reset: bool

    @property
    def link(self) -> Port: ...

    @property
    def oximeter(self) -> Port: ...

    def read_pleth(self) -> int: ...

    def read_spo2(self) -> int: ...

    def configure_trigger(
        self, optical: int, invert: int, toggle: int, stretch: int, /
    ) -> None: ...

    def ticks_us(self) -> Any: ...  # an int, which the stubs make opaque

    def unlock_heap(self) -> None:
        """Allow allocation until the end of this turn of the main loop."""

    def load_settings(self) -> dict[int, int]: ...

    def save_settings(self, settings: dict[int, int], /) -> None: ...
