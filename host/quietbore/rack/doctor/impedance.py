"""Electrode impedances, from the voltage that the ADCs' square-wave current makes."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from quietbore.config.channels import ChannelSettings
from quietbore.config.rack import RackSettings
from quietbore.core.flags import SampleFlag
from quietbore.core.layout import Role, find_layout
from quietbore.protocol import FULL_SCALE, Register
from quietbore.protocol.registers import IMPEDANCE_HZ, IMPEDANCE_NANOAMPS, LeadOff
from quietbore.rack.acquisition import RackInfo, wait_for_adcs
from quietbore.rack.connection import Connection
from quietbore.rack.doctor.check import Check, listed, too_old
from quietbore.rack.doctor.sampling import acquiring, gather
from quietbore.util.errors import QuietboreError

NAME = "Impedances"
PERIODS = 32  # of the current: about a second
CURRENT_TOLERANCE = 0.2
SIDE_HZ = 4  # interference is measured this far each side of the current's frequency
MOST_INTERFERENCE_KILOHMS = 2.0
OPEN_KILOHMS = 300.0  # beyond this, much of the current goes through the filter's capacitors
LEAST_SERIES_SHARE = 0.5  # a lead that carries the current shows at least its own resistors
ON_THE_HEAD = (Role.EEG, Role.EOG, Role.EMG)  # the ECG and loops may come through an amplifier

Floats = NDArray[np.float64]


class NotMeasured(QuietboreError):
    """The rack answers, but what it reads would give wrong impedances."""


def measure_impedances(connection: Connection, settings: RackSettings) -> Floats:
    """Each input's electrode impedance at 31.25 Hz in kΩ, for as many as the link carries.

    An open lead gives infinity, and one that the current does not pass through gives NaN. It stops
    any run, takes about 1.5 s, and leaves the rack stopped with the current off.
    """
    if not connection.has(Register.ADC_WINDOW):
        raise NotMeasured(too_old(NAME).text)
    raw, rack = _record_with_current(connection, replace(settings, input="electrodes"))
    offsets, series = settings.impedance_offsets_kilohms, settings.series_kilohms
    # The current's error scales the series resistance too, which is how the offsets measure it.
    scale = np.ones(raw.shape[1])
    scale[: len(offsets)] += np.array(offsets[: len(scale)]) / (series or 1)

    total = _kilohms(raw, IMPEDANCE_HZ / rack.rate) / scale
    kilohms = total - series
    kilohms[total < LEAST_SERIES_SHARE * series] = np.nan
    clipped = np.abs(raw).max(axis=0) > 0.999 * FULL_SCALE * rack.microvolts_per_count
    kilohms[clipped | (kilohms > OPEN_KILOHMS)] = np.inf

    if (connected := np.isfinite(kilohms)).any():
        beside = [_kilohms(raw, (IMPEDANCE_HZ + hz) / rack.rate) for hz in (-SIDE_HZ, SIDE_HZ)]
        if np.median(np.max(beside, axis=0)[connected]) > MOST_INTERFERENCE_KILOHMS:
            raise NotMeasured("there is too much interference; measure with the scanner idle")
    return kilohms


def impedances(
    connection: Connection, settings: RackSettings, channels: ChannelSettings, *, cap_needed: bool
) -> Check:
    """Unless `cap_needed`, a rack with no electrode connected neither passes nor fails."""
    if not connection.has(Register.ADC_WINDOW):
        return too_old(NAME)
    rack = RackInfo.prepare(connection, replace(settings, input="electrodes"))
    if not rack.channels and not cap_needed:
        return Check(NAME, None, "not tried, as there is no ADC")
    try:
        kilohms = measure_impedances(connection, settings)
    except NotMeasured as error:
        return Check(NAME, False, str(error))
    layout = find_layout(rack.rate, channels.names or rack.default_names(), channels.roles())
    if len(layout.names) > len(kilohms):
        wanted = len(layout.names)
        return Check(NAME, False, f"the rack and its link give {len(kilohms)} channels of {wanted}")
    kilohms = kilohms[: len(layout.names)]
    if not np.isfinite(kilohms).any():
        text = "no electrode is connected: the cap is unplugged, or its ground or reference is off"
        return Check(NAME, False if cap_needed else None, text)

    limit = settings.impedance_limit_kilohms
    shown = [f"{name} {reading(value)}" for name, value in zip(layout.names, kilohms, strict=True)]
    poor = [
        text
        for text, value, role in zip(shown, kilohms, layout.roles, strict=True)
        if not value <= limit and (role in ON_THE_HEAD or not np.isnan(value))
    ]
    verdict = f"not within {limit:g} kΩ: {listed(poor)}" if poor else f"within {limit:g} kΩ"
    if len(settings.impedance_offsets_kilohms) < len(kilohms):
        doubt = CURRENT_TOLERANCE * (settings.series_kilohms + limit)
        verdict += f"; not calibrated, so to ±{doubt:.0f} kΩ: see rack.impedance_offsets_kilohms"
    return Check(NAME, not poor, f"{verdict}. In kΩ: {', '.join(shown)}")


def _record_with_current(connection: Connection, settings: RackSettings) -> tuple[Floats, RackInfo]:
    rack = RackInfo.prepare(connection, settings)
    if not rack.channels_that_fit():
        raise NotMeasured("no ADC answers, or the link is too slow for a single channel")
    try:
        connection.write(Register.LEAD_OFF, LeadOff.IMPEDANCE)
        wait_for_adcs(connection)
        with acquiring(connection, rack, settings) as acquisition:
            block = gather(acquisition, PERIODS * rack.rate / IMPEDANCE_HZ)
    finally:
        connection.write(Register.RUN, 0)
        connection.write(Register.LEAD_OFF, settings.registers()[Register.LEAD_OFF])
    if (block.flags & SampleFlag.MISSING).any():
        raise NotMeasured("samples were lost or an ADC was at fault, so they were not measured")
    assert block.raw is not None
    return block.raw.astype(float), rack


def _kilohms(microvolts: Floats, cycles_per_sample: float) -> Floats:
    """The resistance across which the current's fundamental would give this frequency's share."""
    window = np.hanning(len(microvolts))
    wave = window * np.exp(2j * np.pi * cycles_per_sample * np.arange(len(window)))
    amplitude = 2 * np.abs(wave @ (microvolts - microvolts.mean(axis=0))) / window.sum()
    return np.asarray(amplitude / (4 / np.pi * IMPEDANCE_NANOAMPS))


def reading(kilohms: float) -> float | str:
    """An impedance as it is shown and stored."""
    if math.isnan(kilohms):
        return "no current"
    return "open" if kilohms == math.inf else round(float(kilohms), 1)
