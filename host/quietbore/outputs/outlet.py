"""What a live output implements."""

from typing import Protocol

from quietbore.core.block import Block
from quietbore.core.events import Marker


class Outlet(Protocol):
    name: str
    address: str

    def send(self, block: Block, markers: list[Marker], time: float, delay: float) -> None:
        """Pass samples on without waiting for any client.

        The first was taken at `time` on `time.perf_counter`, and filters delay it by `delay`.
        """

    def close(self) -> None: ...
