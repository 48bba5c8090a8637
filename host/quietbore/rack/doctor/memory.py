"""Checks of the template's memory."""

import time

from quietbore.protocol import Register
from quietbore.protocol.registers import SWEEP_BLOCKS
from quietbore.rack.connection import Connection
from quietbore.rack.doctor.check import Check, too_old
from quietbore.rack.health import set_bits

RETENTION_SECONDS = 4.0  # longer than a volume, for which the template must hold
BLOCKS = range(SWEEP_BLOCKS)


def memory_wiring(connection: Connection) -> Check:
    connection.write(Register.MEMORY_TEST, 1)
    if lines := _data_lines(connection.read(Register.MEMORY_FAULTS)):
        return Check("Memory", False, f"wrong bits on data lines {lines}")
    return Check("Memory", True, "every address and data line works")


def memory_cells(connection: Connection) -> Check:
    """Every bit must hold a 0 and a 1, while all the others are written and for a while after."""
    name = "Memory cells"
    if not connection.has(Register.MEMORY_SWEEP):
        return too_old(name)
    for inverse in 0, 1:
        for block in BLOCKS:
            connection.write(Register.MEMORY_SWEEP, 4 * block + 2 * inverse)
        time.sleep(RETENTION_SECONDS)
        for block in BLOCKS:
            connection.write(Register.MEMORY_SWEEP, 4 * block + 2 * inverse + 1)
            if lines := _data_lines(connection.read(Register.MEMORY_FAULTS)):
                return Check(name, False, f"megabyte {block} lost bits on data lines {lines}")
    return Check(name, True, f"{len(BLOCKS)} MB held both patterns for {RETENTION_SECONDS:g} s")


def _data_lines(faults: int) -> str:
    """A word crosses the 16 data lines in two halves."""
    return ", ".join(map(str, set_bits((faults | faults >> 16) & 0xFFFF)))
