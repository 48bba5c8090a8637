"""What a live output implements."""

from typing import Protocol

from quietbore.core.block import Block
from quietbore.core.events import Marker


class Outlet(Protocol):
    """A server of the cleaned stream. The operator is shown its `name` and `address`."""

    name: str
    address: str

    def send(self, block: Block, markers: list[Marker], time: float, delay: float) -> None:
        """Pass samples on without waiting for any client.

        Parameters
        ----------
        block
            Cleaned microvolts at the output rate, of shape (time, channel). It is never empty.
        markers
            Those of this block, at output samples counted from the start of the recording.
        time
            When the first sample was taken, in seconds of `time.perf_counter`.
        delay
            Seconds by which causal filters have delayed the samples.
        """

    def close(self) -> None: ...
