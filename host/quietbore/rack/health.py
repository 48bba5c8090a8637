"""A rack's status registers, in plain words."""

from collections.abc import Mapping, Sequence

from quietbore.protocol import Register
from quietbore.protocol.registers import LEADS_OFF, ClockSource, LockState, OximeterState

LOAD_LIMIT = 900  # of MCU_LOAD; past this the firmware has no time to catch up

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


def mcu_faults(status: Status) -> list[str]:
    """What went wrong in the microcontroller, or on its link."""
    faults = [
        text.format(count)
        for register, text in (
            (Register.MCU_WATCHDOG_RESET, "the microcontroller was last started by its watchdog"),
            (Register.MCU_LINK_ERRORS, "{} messages to the microcontroller were damaged"),
            (Register.MCU_OVERRUNS, "{} ECG messages never reached the heartbeat detector"),
        )
        if (count := status.get(register, 0))
    ]
    if status.get(Register.MCU_LOAD, 0) > LOAD_LIMIT:
        faults.append(f"the microcontroller is overloaded, at {describe_load(status)}")
    return faults


def describe_load(status: Status) -> str:
    return f"{status.get(Register.MCU_LOAD, 0) / 10:.0f}% load"


def oximeter_trouble(status: Status) -> list[str]:
    """What is wrong at present, in a rack that is set to have an oximeter."""
    states: dict[int | None, str] = {
        OximeterState.SILENT: "the oximeter sends nothing; check its cable and rack.oximeter",
        OximeterState.SENSOR_OFF: "the oximeter's sensor is off the finger",
        OximeterState.POOR: "the oximeter's signal is poor",
    }
    state = status.get(Register.MCU_OXIMETER_STATE)
    return [states[state]] if state in states else []


def oximeter_faults(status: Status) -> list[str]:
    faults = oximeter_trouble(status)
    if errors := status.get(Register.MCU_OXIMETER_ERRORS, 0):
        faults.append(f"{errors} frames from the oximeter were damaged")
    return faults


def mcu_warnings(status: Status, *, ecg: bool, oximeter: bool) -> list[str]:
    """Sentences for a recording's summary, from the last status of the run."""
    faults = mcu_faults(status) + (oximeter_faults(status) if oximeter else [])
    if ecg and status.get(Register.MCU_LEAD_OFF, 0):
        faults.append("the ECG shows no heartbeat; check its lead")
    return [f"At the end of the recording: {fault}." for fault in faults]
