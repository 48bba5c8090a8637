"""Checks of the serial interface between the FPGA and the ADCs."""

from quietbore.protocol import Register
from quietbore.rack.acquisition import RackInfo
from quietbore.rack.connection import Connection
from quietbore.rack.doctor.check import Check, too_old
from quietbore.rack.health import set_bits

POINT_NS = 1e9 / 60e6
# A good point each side of the one in use. At 16 kHz the datasheet promises DOUT for only 26 ns,
# which may hold a single point.
LEAST_WIDTH, LEAST_WIDTH_AT_16_KHZ = 3, 1


def sample_point(connection: Connection, rack: RackInfo) -> Check:
    name = "Sample point"
    if not connection.has(Register.ADC_WINDOW):
        return too_old(name)
    point = connection.read(Register.ADC_POINT_IN_USE)
    window = _widest_run(set_bits(connection.read(Register.ADC_WINDOW)))
    if not window:
        advice = "give the lanes like cables and isolators, or lower rack.rate"
        return Check(name, False, f"no point suits every lane; {advice}")
    text = f"{point}, and points {window[0]} to {window[-1]} read right"
    text += f" ({len(window) * POINT_NS:.0f} ns)"
    least = LEAST_WIDTH_AT_16_KHZ if rack.rate >= 16000 else LEAST_WIDTH
    if len(window) < least:
        advice = "shorten the cable, check SCLK and DOUT for ringing, or lower rack.rate"
        return Check(name, False, f"{text}; {least} points are needed: {advice}")
    spare = least // 2
    if not window[0] + spare <= point <= window[-1] - spare:
        return Check(name, False, f"{text}; that leaves no margin, so unset rack.sample_point")
    return Check(name, True, text)


def read_back(connection: Connection, rack: RackInfo) -> Check:
    name = "ADC registers"
    if not connection.has(Register.ADC_MISREAD):
        return too_old(name)
    misread = set_bits(connection.read(Register.ADC_MISREAD))
    # An empty lane gives no answer, which counts as a wrong one.
    if wrong := [str(chip + 1) for chip in misread if 8 * chip < rack.channels]:
        advice = "check DIN and SCLK there, and that the chip is an 8-channel ADS1299"
        return Check(name, False, f"not as written in chip {', '.join(wrong)}; {advice}")
    return Check(name, True, "as written, in the first chip of each lane")


def _widest_run(points: list[int]) -> range:
    runs = (range(first, last + 1) for first in points for last in points)
    return max((run for run in runs if set(run) <= set(points)), key=len, default=range(0))
