"""What a live output implements."""

from typing import NamedTuple, Protocol

from quietbore.stages.block import Block

START, GOING_ON, END = "start", "going on", "end"  # of a bad stretch


class Marker(NamedTuple):
    """`kind`/`description` at an output sample, which may be fractional."""

    kind: str
    description: str
    position: float


class Outlet(Protocol):
    name: str
    address: str

    def send(self, block: Block, markers: list[Marker], time: float, delay: float) -> None:
        """Pass samples on without waiting for any client.

        The first was taken at `time` on `time.perf_counter`, and filters delay it by `delay`.
        """

    def close(self) -> None: ...
