"""A rack's self-test."""

from collections.abc import Iterator

from quietbore.config.rack import RackSettings
from quietbore.protocol import VERSION, Register
from quietbore.rack.connection import Connection
from quietbore.rack.doctor.adcs import examine_adcs
from quietbore.rack.doctor.check import Check
from quietbore.rack.doctor.memory import memory_wiring
from quietbore.rack.doctor.signals import examine_signals, firmware

__all__ = ["Check", "examine"]


def examine(connection: Connection, settings: RackSettings, wait: float) -> Iterator[Check]:
    """Each check as it ends. `wait` is how many seconds of signal to listen for a trigger."""
    try:
        connection.write(Register.RUN, 0)
        limit = connection.read(Register.CHANNEL_LIMIT)
        yield Check("Gateware", True, f"protocol version {VERSION}, built for {limit} channels")
        yield memory_wiring(connection)
        yield (mcu := firmware(connection))
        yield from examine_adcs(connection, settings)
        yield from examine_signals(connection, settings, wait, with_mcu=bool(mcu.passed))
    finally:
        connection.write(Register.RUN, 0)
        connection.write(Register.ADC_INPUT, settings.registers()[Register.ADC_INPUT])
