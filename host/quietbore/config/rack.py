"""The rack's front end as users set it."""

from dataclasses import dataclass
from typing import Literal

from quietbore.protocol import FULL_SCALE, Register
from quietbore.protocol.registers import (
    ADC_REFERENCE_MICROVOLTS,
    GAINS,
    RATES,
    AdcInput,
    ClockSource,
    Edge,
    Oximeter,
)
from quietbore.util.errors import QuietboreError


@dataclass(frozen=True, kw_only=True)
class RackSettings:
    """The [rack] table of the setup file."""

    rate: int | None = None  # None: 8 kHz, or 4 if the link has no room for that
    gain: int = 12
    input: Literal["electrodes", "test_signal", "shorted"] = "electrodes"
    lead_off: bool = False
    trigger_edge: Literal["rising", "falling", "both"] = "rising"
    trigger_filter_ns: int = Register.TRIGGER_FILTER.default
    clock: Literal["auto", "reference", "triggers", "free"] = "auto"
    trigger_input: Literal["ttl", "optical"] = "ttl"
    trigger_invert: bool = False
    trigger_toggle: bool = False
    trigger_stretch_us: int = Register.MCU_STRETCH.default
    oximeter: Literal["none", "analog", "nonin_2", "nonin_7", "nonin_text"] = "none"
    reconnect_seconds: float = 300.0

    def __post_init__(self) -> None:
        for name, choices in ("rate", RATES), ("gain", GAINS):
            if (value := getattr(self, name)) not in (*choices, None):
                listed = ", ".join(map(str, sorted(choices)))
                raise QuietboreError(f"rack.{name} is {value}; it must be one of {listed}")
        for name, register in (
            ("trigger_filter_ns", Register.TRIGGER_FILTER),
            ("trigger_stretch_us", Register.MCU_STRETCH),
        ):
            if not register.low <= (value := getattr(self, name)) <= register.high:
                raise QuietboreError(
                    f"rack.{name} is {value}; it must be {register.low} to {register.high}"
                )
        if self.reconnect_seconds < 0:
            raise QuietboreError("rack.reconnect_seconds cannot be below 0")

    @property
    def microvolts_per_count(self) -> float:
        return ADC_REFERENCE_MICROVOLTS // self.gain / (FULL_SCALE + 1)

    def mcu_registers(self) -> dict[Register, int]:
        return {
            Register.MCU_OPTICAL: int(self.trigger_input == "optical"),
            Register.MCU_INVERT: int(self.trigger_invert),
            Register.MCU_TOGGLE: int(self.trigger_toggle),
            Register.MCU_STRETCH: self.trigger_stretch_us,
            Register.MCU_OXIMETER: Oximeter[self.oximeter.upper()],
        }

    def registers(self) -> dict[Register, int]:
        """Those of the FPGA."""
        rate = Register.ADC_RATE.default if self.rate is None else RATES.index(self.rate)
        return {
            Register.ADC_RATE: rate,
            Register.ADC_GAIN: GAINS.index(self.gain),
            Register.ADC_INPUT: AdcInput[self.input.upper()],
            Register.LEAD_OFF: int(self.lead_off),
            Register.TRIGGER_EDGE: Edge[self.trigger_edge.upper()],
            Register.TRIGGER_FILTER: self.trigger_filter_ns,
            Register.CLOCK_SOURCE: ClockSource[self.clock.upper()],
        }
