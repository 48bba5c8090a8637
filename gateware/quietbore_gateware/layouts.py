"""The payloads that components exchange, and the ports that carry the registers."""

from typing import Any

from amaranth import signed
from amaranth.lib import data, wiring

from quietbore.protocol.frames import MAX_CHANNELS, SAMPLE_BITS
from quietbore.protocol.registers import FPGA_STATUS, Access, Register

AdcSample = signed(SAMPLE_BITS)  # one ADC reading


def sample_layout(**fields: Any) -> data.StructLayout:
    """One channel's part of a frame. Channels come in order, and `last` ends the frame."""
    return data.StructLayout(
        {"raw": AdcSample, "channel": range(MAX_CHANNELS), "last": 1, **fields}
    )


# `trigger` is the same for a whole frame: the trigger line at first, later a volume's start.
Triggered = sample_layout(trigger=1)
Centred = sample_layout(centred=AdcSample)
Corrected = sample_layout(corrected=AdcSample, skipped=1)
# A centred sample less the template, in counts.
Residual = data.StructLayout({"error": signed(SAMPLE_BITS + 1), "first_channel": 1})


def register_ports(registers: list[Register]) -> wiring.Signature:
    """An output for each register, under its name in lower case."""
    return wiring.Signature(
        {
            each.name.lower(): wiring.Out(range(min(each.low, 0), each.high + 1), init=each.default)
            for each in registers
        }
    )


SETTINGS = [each for each in Register if each.writable and not each.on_mcu]
READINGS = [each for each in Register if each.access is Access.FIXED and not each.on_mcu]
READINGS += FPGA_STATUS
Settings = register_ports(SETTINGS)
Readings = register_ports(READINGS)


def copy_position(target: data.View, source: data.View) -> list[Any]:
    """Assignments that pass on the fields which every sample layout has."""
    return [getattr(target, name).eq(getattr(source, name)) for name in ("raw", "channel", "last")]
