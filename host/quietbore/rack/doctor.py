"""A rack's self-test."""

import time
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from quietbore.config.gradient import GradientSettings
from quietbore.config.rack import RackSettings
from quietbore.core.block import Block
from quietbore.core.layout import Layout
from quietbore.protocol import VERSION, Register
from quietbore.protocol.registers import FPGA_STATUS, TEST_SIGNAL_MICROVOLTS, OximeterState
from quietbore.rack.acquisition import Acquisition, RackInfo
from quietbore.rack.connection import Connection, LinkLost
from quietbore.rack.health import (
    adc_faults,
    describe_clock,
    describe_load,
    mcu_faults,
    oximeter_faults,
    set_bits,
)

TEST_SECONDS = 2.1  # two periods of the test signal
TEST_TOLERANCE = 0.1  # of the test signal's size; a wrong gain is off by more
OXIMETER_SECONDS = 8  # for it to find the pulse


class Check(NamedTuple):
    name: str
    passed: bool
    text: str


def examine(connection: Connection, settings: RackSettings, wait: float) -> Iterator[Check]:
    """Each check as it ends. `wait` is how many seconds of signal to listen for a trigger."""
    try:
        rack = RackInfo.prepare(connection, replace(settings, input="test_signal", lead_off=False))
        limit = connection.read(Register.CHANNEL_LIMIT)
        yield Check("Gateware", True, f"protocol version {VERSION}, built for {limit} channels")
        yield (firmware := _firmware(connection))
        yield _memory(connection)
        yield _chips(rack)
        before = connection.read(Register.TRIGGER_COUNT)
        if rack.channels:
            layout = Layout(rack.rate, tuple(map(str, range(rack.channels))), ())
            acquisition = Acquisition(
                connection, rack, layout, GradientSettings(), settings, with_mcu=firmware.passed
            )
            yield _test_signal(_acquire(acquisition, TEST_SECONDS * rack.rate))
            while connection.read(Register.TRIGGER_COUNT) == before:
                if _acquire(acquisition, rack.rate / 4).stop > wait * rack.rate:
                    break
        status = {register: connection.read(register) for register in FPGA_STATUS}
        if rack.channels and firmware.passed:
            yield from _microcontroller(acquisition, rack, settings)
        if rack.channels:
            acquisition.stop()
            faults, lost = adc_faults(status), acquisition.assembler.missing
            yield Check("ADC framing", not faults, "; ".join(faults) or "every status word right")
            yield Check("USB link", not lost, f"{lost} samples lost")
        yield _reference(status, settings)
        count = status[Register.TRIGGER_COUNT] - before
        absent = "none came; start a scan, and check the cable and the edge"
        yield Check("Trigger", count > 0, f"{count} came" if count else absent)
    finally:
        connection.write(Register.RUN, 0)
        connection.write(Register.ADC_INPUT, settings.registers()[Register.ADC_INPUT])


def _firmware(connection: Connection) -> Check:
    try:
        version = connection.read(Register.MCU_VERSION)
    except LinkLost as error:
        return Check("Firmware", False, str(error))
    advice = "" if version == VERSION else f", not {VERSION}; flash it again"
    return Check("Firmware", not advice, f"protocol version {version}{advice}")


def _microcontroller(
    acquisition: Acquisition, rack: RackInfo, settings: RackSettings
) -> Iterator[Check]:
    status = acquisition.assembler.status
    if Register.MCU_LOAD not in status:
        yield Check("Microcontroller", False, "it answers, but sent no status during the run")
        return
    faults = mcu_faults(status)
    sound = f"no message lost, {describe_load(status)}"
    yield Check("Microcontroller", not faults, "; ".join(faults) or sound)
    if settings.oximeter != "none":
        for _ in range(OXIMETER_SECONDS):
            if status.get(Register.MCU_OXIMETER_STATE) != OximeterState.GOOD:
                _acquire(acquisition, rack.rate)
        faults = oximeter_faults(status)
        yield Check("Oximeter", not faults, "; ".join(faults) or "a good signal")


def _memory(connection: Connection) -> Check:
    connection.write(Register.MEMORY_TEST, 1)
    faults = connection.read(Register.MEMORY_FAULTS)
    # A word crosses the 16 data lines in two halves.
    lines = set_bits((faults | faults >> 16) & 0xFFFF)
    if lines:
        return Check("Memory", False, f"wrong bits on data lines {', '.join(map(str, lines))}")
    return Check("Memory", True, "every address and data line works")


def _chips(rack: RackInfo) -> Check:
    if not rack.channels:
        return Check("ADCs", False, "no chip answers; check their power, clock and cable")
    return Check("ADCs", True, f"{rack.channels} channels at {rack.rate} Hz")


def _acquire(acquisition: Acquisition, samples: float) -> Block:
    blocks, deadline = [acquisition.read()], time.monotonic() + 30
    while blocks[-1].stop - blocks[0].start < samples:
        if time.monotonic() > deadline:
            raise LinkLost("the rack answers, but sends no samples")
        blocks.append(acquisition.read())
    return Block.join(blocks)


def _test_signal(block: Block) -> Check:
    assert block.raw is not None
    low, high = np.percentile(block.raw, [20, 80], axis=0)
    sizes, expected = high - low, 2 * TEST_SIGNAL_MICROVOLTS
    wrong = np.flatnonzero(np.abs(sizes / expected - 1) > TEST_TOLERANCE)
    if len(wrong):
        listed = ", ".join(f"{sizes[n]:.0f} µV on channel {n + 1}" for n in wrong[:8])
        more = f" and {len(wrong) - 8} more" if len(wrong) > 8 else ""
        return Check("Test signal", False, f"{listed}{more}; it should be {expected} µV")
    return Check("Test signal", True, f"{sizes.min():.0f} to {sizes.max():.0f} µV peak to peak")


def _reference(status: dict[Register, int], settings: RackSettings) -> Check:
    clock = describe_clock(status)
    if status[Register.REFERENCE_PRESENT]:
        return Check("Reference", True, f"10 MHz present; clock {clock}")
    if settings.clock in ("triggers", "free"):
        return Check("Reference", True, f"none, and none is needed; clock {clock}")
    advice = 'connect it, or set rack.clock = "triggers"'
    return Check("Reference", False, f"no 10 MHz; {advice}")
