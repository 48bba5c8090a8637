"""The rate that the link to this computer sustains."""

import math
from dataclasses import replace

from quietbore.config.rack import RackSettings
from quietbore.protocol import Register
from quietbore.protocol.frames import frame_length, samples_length
from quietbore.protocol.registers import RATES
from quietbore.rack.acquisition import LINK_SHARE, RackInfo
from quietbore.rack.connection import Connection
from quietbore.rack.doctor.check import Check, too_old
from quietbore.rack.doctor.sampling import acquiring, blocks
from quietbore.rack.link_rates import store_rate

NAME = "Link"
STEP_DOWN = 0.9  # of what arrived in a run that lost samples


def link(connection: Connection, settings: RackSettings, seconds: float) -> Check:
    """Send ever less of the synthetic scan until `seconds` pass with no loss, and store that."""
    if not connection.has(Register.SYNTHETIC_VOLUME):
        return too_old(NAME)
    if not (nominal := connection.read(Register.LINK_RATE)):
        return Check(NAME, None, "a virtual rack's link has no rate to measure")
    synthetic = replace(settings, input="synthetic")
    rack = RackInfo.prepare(connection, synthetic)._replace(link_rate=nominal)
    while rack.link_rate and _load(rack := _busiest(rack)):
        at_rate = replace(synthetic, rate=rack.rate)
        RackInfo.prepare(connection, at_rate)
        damaged = connection.decoder.damaged_bytes
        share = _share_that_arrives(connection, rack, at_rate, seconds)
        if damaged := connection.decoder.damaged_bytes - damaged:
            return Check(NAME, False, f"{damaged} bytes came damaged; check the cable and wiring")
        if share == 1:
            rate = min(math.ceil(_load(rack) / LINK_SHARE) + 1, nominal)
            store_rate(connection.port_name, nominal, rate)
            inputs = connection.read(Register.INPUTS)
            return _verdict(rack._replace(link_rate=rate), settings, inputs, seconds)
        rack = rack._replace(link_rate=round(STEP_DOWN * share * _load(rack)))
    return Check(NAME, False, "it loses samples of even one channel; try another cable and port")


def _load(rack: RackInfo) -> int:
    """Bytes a second of samples."""
    channels = rack.channels_that_fit()
    return channels and rack.rate * frame_length(samples_length(channels))


def _busiest(rack: RackInfo) -> RackInfo:
    return max((rack._replace(rate=rate) for rate in RATES), key=_load)


def _share_that_arrives(
    connection: Connection, rack: RackInfo, settings: RackSettings, seconds: float
) -> float:
    """It ends a second after the first loss, as the rate is known by then."""
    with acquiring(connection, rack, settings) as acquisition:
        assembler, whole_until = acquisition.assembler, 0
        for block in blocks(acquisition, seconds * rack.rate):
            whole_until = whole_until if assembler.missing else block.stop
            if block.stop > whole_until + rack.rate:
                break
    return 1 - assembler.missing / max(assembler.next_index - whole_until, 1)


def _verdict(rack: RackInfo, settings: RackSettings, inputs: int, seconds: float) -> Check:
    fits = {rate: rack._replace(rate=rate).channels_that_fit() for rate in sorted(RATES)}
    room = ", ".join(f"{channels} at {rate // 1000} kHz" for rate, channels in fits.items())
    text = f"{_load(rack) / 1e6:.2f} MB/s for {seconds:g} s with no loss; channels: {room}"
    if inputs > fits[settings.rate or min(RATES)]:
        return Check(NAME, False, f"{text}; too few for the {inputs} that are connected")
    return Check(NAME, True, text)
