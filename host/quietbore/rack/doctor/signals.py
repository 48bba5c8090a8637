"""Checks of what is wired to the rack: the microcontroller, the reference and the trigger."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from quietbore.config.rack import RackSettings
from quietbore.protocol import VERSION, Register
from quietbore.protocol.registers import FPGA_STATUS, ClockSource, LockState, OximeterState
from quietbore.rack.acquisition import RackInfo
from quietbore.rack.connection import Connection, LinkLost
from quietbore.rack.doctor.check import Check, too_old
from quietbore.rack.doctor.sampling import acquiring, gather
from quietbore.rack.health import (
    Status,
    describe_clock,
    describe_load,
    mcu_faults,
    oximeter_faults,
)

STEP_SECONDS = 0.25
STATUS_SECONDS = 2  # the microcontroller reports each second
LOCK_SECONDS = 5
OXIMETER_SECONDS = 8  # for it to find the pulse


def firmware(connection: Connection) -> Check:
    try:
        version = connection.read(Register.MCU_VERSION)
    except LinkLost as error:
        return Check("Firmware", False, str(error))
    advice = "" if version == VERSION else f", not {VERSION}; flash it again"
    return Check("Firmware", not advice, f"protocol version {version}{advice}")


def examine_signals(
    connection: Connection, settings: RackSettings, wait: float, *, with_mcu: bool
) -> Iterator[Check]:
    """`wait` is how many seconds of signal to listen for a trigger."""
    rack = RackInfo.prepare(connection, settings)
    if not rack.channels and connection.has(Register.SYNTHETIC_VOLUME):
        rack = RackInfo.prepare(connection, replace(settings, input="synthetic"), 1)
        rack = rack._replace(channels=1)
    if not rack.channels:
        yield too_old("Reference and trigger, without ADCs")
        return
    before = connection.read(Register.TRIGGER_COUNT)
    with acquiring(connection, rack, settings, with_mcu=with_mcu) as acquisition:
        status = acquisition.assembler.status

        def listen(seconds: float, done: Callable[[], bool]) -> None:
            for _ in range(round(seconds / STEP_SECONDS)):
                if not done():
                    gather(acquisition, STEP_SECONDS * rack.rate)

        listen(wait, lambda: connection.read(Register.TRIGGER_COUNT) != before)
        listen(LOCK_SECONDS, lambda: connection.read(Register.LOCK_STATE) != LockState.ACQUIRING)
        if with_mcu:
            listen(STATUS_SECONDS, lambda: Register.MCU_OXIMETER_ERRORS in status)
        if oximeter := with_mcu and settings.oximeter != "none":
            state = Register.MCU_OXIMETER_STATE
            listen(OXIMETER_SECONDS, lambda: status.get(state) == OximeterState.GOOD)
        status = status | {register: connection.read(register) for register in FPGA_STATUS}
    yield Check("Stream", not (lost := acquisition.assembler.missing), f"{lost} samples lost")
    if with_mcu:
        yield _microcontroller(status)
    if oximeter:
        faults = oximeter_faults(status)
        yield Check("Oximeter", not faults, "; ".join(faults) or "a good signal")
    yield _reference(status, settings)
    count = status[Register.TRIGGER_COUNT] - before
    absent = "none came; start a scan, and check the cable and the edge"
    yield Check("Trigger", count > 0, f"{count} came" if count else absent)


def _microcontroller(status: Status) -> Check:
    if Register.MCU_LOAD not in status:
        return Check("Microcontroller", False, "it answers, but sent no status during the run")
    faults = mcu_faults(status)
    sound = f"no message lost, {describe_load(status)}"
    return Check("Microcontroller", not faults, "; ".join(faults) or sound)


def _reference(status: Status, settings: RackSettings) -> Check:
    clock = describe_clock(status)
    if settings.clock in ("triggers", "free"):
        return Check("Reference", True, f"none is needed; clock {clock}")
    if not status[Register.REFERENCE_PRESENT]:
        return Check("Reference", False, 'no 10 MHz; connect it, or set rack.clock = "triggers"')
    lock = status[Register.LOCK_STATE], status[Register.LOCK_SOURCE]
    if lock != (LockState.LOCKED, ClockSource.REFERENCE):
        advice = "check that it is 10 MHz, and that the squarer's edges are clean"
        return Check("Reference", False, f"a signal comes, but no lock ({clock}); {advice}")
    return Check("Reference", True, f"clock {clock}")
