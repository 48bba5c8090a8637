"""Checks of the ADCs."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from quietbore.config.rack import RackSettings
from quietbore.core.block import Block
from quietbore.protocol.registers import FPGA_STATUS, TEST_SIGNAL_MICROVOLTS
from quietbore.rack.acquisition import RackInfo
from quietbore.rack.connection import Connection
from quietbore.rack.doctor.adc_interface import read_back, sample_point
from quietbore.rack.doctor.check import Check, listed
from quietbore.rack.doctor.noise import shorted_noise
from quietbore.rack.doctor.sampling import acquiring, gather
from quietbore.rack.health import adc_faults

TEST_SECONDS = 2.1  # two periods of the test signal
TEST_TOLERANCE = 0.1  # of the test signal's size; a wrong gain is off by more


def examine_adcs(connection: Connection, settings: RackSettings) -> Iterator[Check]:
    settings = replace(settings, input="test_signal", lead_off=False)
    rack = RackInfo.prepare(connection, settings)
    if not rack.channels:
        yield Check("ADCs", False, "no chip answers; check their power, clock and cable")
        if settings.sample_point is not None:
            yield sample_point(connection, rack)
        return
    yield Check("ADCs", True, f"{rack.channels} channels at {rack.rate} Hz")
    yield sample_point(connection, rack)
    yield read_back(connection, rack)
    with acquiring(connection, rack, settings) as acquisition:
        block = gather(acquisition, TEST_SECONDS * rack.rate)
        faults = adc_faults({register: connection.read(register) for register in FPGA_STATUS})
    yield _test_signal(block)
    yield Check("ADC framing", not faults, "; ".join(faults) or "every status word right")
    yield shorted_noise(connection, settings)


def _test_signal(block: Block) -> Check:
    assert block.raw is not None
    low, high = np.percentile(block.raw, [20, 80], axis=0)
    sizes, expected = high - low, 2 * TEST_SIGNAL_MICROVOLTS
    wrong = np.flatnonzero(np.abs(sizes / expected - 1) > TEST_TOLERANCE)
    if len(wrong):
        found = listed([f"{sizes[n]:.0f} µV on channel {n + 1}" for n in wrong])
        return Check("Test signal", False, f"{found}; it should be {expected} µV")
    return Check("Test signal", True, f"{sizes.min():.0f} to {sizes.max():.0f} µV peak to peak")
