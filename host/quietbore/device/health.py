"""A rack's status registers, in plain words."""

from collections.abc import Mapping, Sequence

from quietbore.protocol import Register
from quietbore.protocol.registers import LEADS_OFF, ClockSource, LockState

Status = Mapping[Register, int]

_SOURCES: dict[int, str] = {
    ClockSource.REFERENCE: "the scanner's 10 MHz",
    ClockSource.TRIGGERS: "the triggers",
}


def set_bits(mask: int) -> list[int]:
    return [bit for bit in range(mask.bit_length()) if mask >> bit & 1]


def describe_clock(status: Status) -> str:
    source = _SOURCES.get(status.get(Register.LOCK_SOURCE, 0), "its source")
    offset = f"{status.get(Register.CLOCK_OFFSET, 0) / 1000:+.2f} ppm from the crystal"
    return {
        LockState.FREE: "free running",
        LockState.ACQUIRING: f"locking to {source}",
        LockState.LOCKED: f"locked to {source}, {offset}",
        LockState.HOLDING: f"its source is gone; holding {offset}",
    }[LockState(status.get(Register.LOCK_STATE, 0))]


def leads_off(status: Status, names: Sequence[str]) -> list[str]:
    mask = sum(status.get(register, 0) << 32 * word for word, register in enumerate(LEADS_OFF))
    return [names[channel] for channel in set_bits(mask) if channel < len(names)]


def adc_faults(status: Status) -> list[str]:
    """Chips count from 1 here, as they do along the cable."""
    faults = [
        f"ADC chip {chip + 1} (channels {8 * chip + 1}-{8 * chip + 8}) {what}"
        for register, what in (
            (Register.ADC_MISSING, "does not answer"),
            (Register.ADC_SLIPPED, "sent a wrong status word"),
        )
        for chip in set_bits(status.get(register, 0))
    ]
    if overruns := status.get(Register.ADC_OVERRUNS, 0):
        faults.append(f"the FPGA was too slow for {overruns} samples")
    return faults
