"""What the virtual rack needs of an FPGA core, compiled or modelled."""

import abc
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from quietbore.protocol import Register

MARKS = np.dtype(
    [("phase", "<i4"), ("trigger", "?"), ("stimulus", "u1"), ("response", "u1"), ("fault", "?")]
)


class Readings(NamedTuple):
    """What the ADCs read, of shape (time, channel), and the MARKS of each sample."""

    counts: NDArray[np.int32]
    marks: NDArray[np.void]

    @classmethod
    def of(cls, counts: NDArray[np.int32], trigger: NDArray[np.bool_]) -> "Readings":
        marks = np.zeros(len(counts), MARKS)
        marks["trigger"] = trigger
        return cls(counts, marks)


NO_READINGS = Readings(np.zeros((0, 1), np.int32), np.zeros(0, MARKS))


class Sent(NamedTuple):
    to_host: bytes
    to_mcu: bytes


class FpgaCore(abc.ABC):
    """`quietbore_gateware.core.Core` with its memory, stepped in bulk."""

    description: str

    @abc.abstractmethod
    def setting(self, register: Register) -> int:
        """What the host has written."""

    @abc.abstractmethod
    def report(self, register: Register, value: int) -> None:
        """Fill in a register that belongs to the front end."""

    @abc.abstractmethod
    def run(
        self,
        readings: Readings = NO_READINGS,
        *,
        from_host: bytes = b"",
        from_mcu: bytes = b"",
        room: int | None = None,
    ) -> Sent:
        """Take all the input and run until idle. Readings need RUN set, and CHANNELS columns.

        `room` is the free space in the buffer to the host; None is no limit.
        """

    @abc.abstractmethod
    def close(self) -> None:
        """Release it. Closing twice does no harm."""
