"""Checks of the template's memory."""

from quietbore.protocol import Register
from quietbore.rack.connection import Connection
from quietbore.rack.doctor.check import Check
from quietbore.rack.health import set_bits


def memory_wiring(connection: Connection) -> Check:
    connection.write(Register.MEMORY_TEST, 1)
    if lines := _data_lines(connection.read(Register.MEMORY_FAULTS)):
        return Check("Memory", False, f"wrong bits on data lines {lines}")
    return Check("Memory", True, "every address and data line works")


def _data_lines(faults: int) -> str:
    """A word crosses the 16 data lines in two halves."""
    return ", ".join(map(str, set_bits((faults | faults >> 16) & 0xFFFF)))
