"""A rack's self-test."""

from collections.abc import Iterator

from quietbore.config.channels import ChannelSettings
from quietbore.config.rack import RackSettings
from quietbore.protocol import VERSION, Register
from quietbore.rack.connection import Connection
from quietbore.rack.doctor.adcs import examine_adcs
from quietbore.rack.doctor.check import Check
from quietbore.rack.doctor.impedance import impedances, measure_impedances
from quietbore.rack.doctor.memory import memory_cells, memory_wiring
from quietbore.rack.doctor.signals import examine_signals, firmware
from quietbore.rack.doctor.soak import link
from quietbore.rack.doctor.synthetic import canceller

__all__ = ["Check", "examine", "examine_board", "impedances", "measure_impedances"]

SOAK_SECONDS = 10.0


def examine_board(
    connection: Connection, settings: RackSettings, soak: float = SOAK_SECONDS
) -> Iterator[Check]:
    """The checks that need only the FPGA's board. The link is tried for `soak` seconds."""
    try:
        connection.write(Register.RUN, 0)
        limit = connection.read(Register.CHANNEL_LIMIT)
        yield Check("Gateware", True, f"protocol version {VERSION}, built for {limit} channels")
        yield memory_wiring(connection)
        yield memory_cells(connection)
        yield canceller(connection, settings)
        yield link(connection, settings, soak)
    finally:
        connection.write(Register.RUN, 0)


def examine(
    connection: Connection,
    settings: RackSettings,
    wait: float,
    *,
    soak: float = SOAK_SECONDS,
    keep_stored: bool = False,
    channels: ChannelSettings | None = None,
) -> Iterator[Check]:
    """Each check as it ends. `wait` is how many seconds of signal to listen for a trigger.

    With `keep_stored`, the Pico's stored settings stand in place of those in `settings`.
    """
    yield from examine_board(connection, settings, soak)
    try:
        yield (mcu := firmware(connection))
        if keep_stored and mcu.passed:
            settings = settings.with_stored(connection.read)
        yield from examine_adcs(connection, settings)
        yield impedances(connection, settings, channels or ChannelSettings(), cap_needed=False)
        yield from examine_signals(connection, settings, wait, with_mcu=bool(mcu.passed))
    finally:
        connection.write(Register.RUN, 0)
        connection.write(Register.ADC_INPUT, settings.registers()[Register.ADC_INPUT])
