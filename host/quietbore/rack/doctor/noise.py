"""The ADCs' own noise, with their inputs shorted inside the chip."""

import math
from dataclasses import replace

import numpy as np

from quietbore.config.rack import RackSettings
from quietbore.rack.acquisition import RackInfo
from quietbore.rack.connection import Connection
from quietbore.rack.doctor.check import Check, listed
from quietbore.rack.doctor.sampling import acquiring, gather

SECONDS = 0.5
# In µV rms at gain 1, by rate: table 1 of the datasheet, SBAS499A.
CONVERTER_NOISE = {16000: 21.70, 8000: 6.93, 4000: 4.33}
# The part that gain does not lessen, in µV rms at 4 kHz, from that table's gains 1 and 2.
AMPLIFIER_NOISE = 0.83
# Times the typical noise, as the datasheet gives no limit at these rates. Far less is no reading.
LEAST, MOST = 0.1, 2.0


def typical_noise(rate: float, gain: int) -> float:
    """In µV rms at the input. A virtual rack's rate counts as the nearest that the chips have."""
    rate = min(CONVERTER_NOISE, key=lambda each: abs(each - rate))
    return math.hypot(CONVERTER_NOISE[rate] / gain, AMPLIFIER_NOISE * math.sqrt(rate / 4000))


def shorted_noise(connection: Connection, settings: RackSettings) -> Check:
    settings = replace(settings, input="shorted", lead_off=False)
    rack = RackInfo.prepare(connection, settings)
    with acquiring(connection, rack, settings) as acquisition:
        raw = gather(acquisition, SECONDS * rack.rate).raw
    assert raw is not None
    noise, typical = raw.std(axis=0, dtype=float), typical_noise(rack.rate, settings.gain)
    limit = f"the limit is {MOST * typical:.1f} µV"
    faults = []
    if loud := [
        f"{noise[n]:.1f} µV rms on channel {n + 1}" for n in np.flatnonzero(noise > MOST * typical)
    ]:
        advice = "check the analog supply and the capacitors at VREFP and VCAP1"
        faults.append(f"{listed(loud)}; {limit}: {advice}")
    if still := [str(n + 1) for n in np.flatnonzero(noise < LEAST * typical)]:
        faults.append(f"none on channel {listed(still)}, which is not converting")
    sound = f"{noise.min():.1f} to {noise.max():.1f} µV rms with the inputs shorted; {limit}"
    return Check("Noise", not faults, "; ".join(faults) or sound)
