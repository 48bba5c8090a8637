"""The [rack] table of the setup file."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

from quietbore.config.declaration import Table, setting
from quietbore.protocol import FULL_SCALE, Register
from quietbore.protocol.registers import (
    ADC_REFERENCE_MICROVOLTS,
    GAINS,
    MAX_SAMPLE_POINT,
    RATES,
    AdcInput,
    ClockSource,
    Edge,
    Oximeter,
)


@dataclass(frozen=True, kw_only=True)
class RackSettings(Table):
    """The rack's front end. `record` and `doctor` write all of it to the rack, defaults included.
    With no setup file, the Pico keeps the trigger and oximeter settings that it has stored.
    A trigger passes through the Pico's interface and then reaches the FPGA's pin.
    """

    KEY = "rack"

    rate: int | None = setting(
        None,
        "The ADCs' rate. If unset it is 8000 Hz, or 4000 if the link has no room for that.",
        choices=sorted(RATES),
        unit="Hz",
        example=8000,
    )
    gain: int = setting(
        8,
        "The ADCs' gain. The input range is 4.5 V divided by it, either way. Above 8, an "
        "electrode's offset and the gradient artifact together may clip.",
        choices=GAINS,
    )
    input: str = setting(
        "electrodes",
        "What the ADCs measure: the electrodes, their own test signal, or shorted inputs. "
        '`"synthetic"` takes a scan that the FPGA makes up, and needs neither ADCs nor the Pico.',
        choices=("electrodes", "test_signal", "shorted", "synthetic"),
    )
    lead_off: bool = setting(False, "Detect loose electrodes with a small current.")
    sample_point: int | None = setting(
        None,
        "When the FPGA takes each bit from the ADCs, in steps of 16.7 ns after SCLK rises. If "
        "unset, the rack finds the best point itself.",
        low=1,
        high=MAX_SAMPLE_POINT,
        example=7,
    )
    series_kilohms: float = setting(
        112.0,
        "The front end's resistance in each lead, which `doctor` takes off each impedance.",
        low=0,
        high=1000,
    )
    impedance_limit_kilohms: float = setting(
        30.0, "`doctor` fails an electrode above this. It includes any resistor in the cap.", low=0
    )
    impedance_offsets_kilohms: tuple[float, ...] = setting(
        (),
        "Calibrates the impedances: what `doctor --impedances` reads on each channel with this "
        "unset, and with every lead joined to the reference and ground leads. Give 0 for a "
        "channel with no reading.",
    )
    trigger_edge: str = setting(
        "rising",
        'The edge that counts at the FPGA\'s pin; `"both"` suits a line that toggles. Leave it at '
        '`"rising"` when the trigger comes through the Pico, whose outputs are active high.',
        choices=("rising", "falling", "both"),
        changeable=True,
    )
    trigger_filter_ns: int = setting(
        Register.TRIGGER_FILTER.default,
        "Shorter pulses at the FPGA's pin are ignored.",
        low=Register.TRIGGER_FILTER.low,
        high=Register.TRIGGER_FILTER.high,
    )
    clock: str = setting(
        "auto",
        "What the ADCs' clock follows: the scanner's 10 MHz `\"reference\"`, the volume "
        '`"triggers"`, or the board\'s crystal (`"free"`). `"auto"` takes the reference while '
        'there is one, and else the triggers. Choose `"triggers"` if the TR is not a whole number '
        "of samples at the nominal rate.",
        choices=("auto", "reference", "triggers", "free"),
    )
    trigger_input: str = setting(
        "ttl", "The Pico's trigger input.", choices=("ttl", "optical"), changeable=True
    )
    trigger_invert: bool = setting(False, "That input is active low.", changeable=True)
    trigger_toggle: bool = setting(False, "Both edges of that input count.", changeable=True)
    trigger_stretch_us: int = setting(
        Register.MCU_STRETCH.default,
        "The width of the Pico's stretched output. Keep it under the time between triggers.",
        low=Register.MCU_STRETCH.low,
        high=Register.MCU_STRETCH.high,
    )
    oximeter: str = setting(
        "none",
        "The pulse oximeter's output: analog, Nonin's serial format 2 or 7, or Nonin's text, which "
        "has no pulse wave. The rack only listens, so set the same format on the oximeter.",
        choices=("none", "analog", "nonin_2", "nonin_7", "nonin_text"),
    )
    reconnect_seconds: float = setting(
        300.0, "How long to keep trying to reach a rack that was lost.", low=0
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        most = self.series_kilohms / 2
        if any(abs(offset) > most for offset in self.impedance_offsets_kilohms):
            allowed = f"numbers from -{most:g} to {most:g}, which is half of rack.series_kilohms"
            raise self._refusal("impedance_offsets_kilohms", allowed)

    @property
    def microvolts_per_count(self) -> float:
        return ADC_REFERENCE_MICROVOLTS // self.gain / (FULL_SCALE + 1)

    def with_stored(self, read: Callable[[Register], int]) -> Self:
        """With the trigger and oximeter settings that `read` finds in the microcontroller."""
        return replace(
            self,
            trigger_input="optical" if read(Register.MCU_OPTICAL) else "ttl",
            trigger_invert=bool(read(Register.MCU_INVERT)),
            trigger_toggle=bool(read(Register.MCU_TOGGLE)),
            trigger_stretch_us=read(Register.MCU_STRETCH),
            oximeter=Oximeter(read(Register.MCU_OXIMETER)).name.lower(),
        )

    def mcu_registers(self) -> dict[Register, int]:
        """The microcontroller's registers."""
        return {
            Register.MCU_OPTICAL: int(self.trigger_input == "optical"),
            Register.MCU_INVERT: int(self.trigger_invert),
            Register.MCU_TOGGLE: int(self.trigger_toggle),
            Register.MCU_STRETCH: self.trigger_stretch_us,
            Register.MCU_OXIMETER: Oximeter[self.oximeter.upper()],
        }

    def registers(self) -> dict[Register, int]:
        """The FPGA's registers."""
        rate = Register.ADC_RATE.default if self.rate is None else RATES.index(self.rate)
        return {
            Register.ADC_RATE: rate,
            Register.ADC_GAIN: GAINS.index(self.gain),
            Register.ADC_INPUT: AdcInput.__members__.get(self.input.upper(), AdcInput.ELECTRODES),
            Register.LEAD_OFF: int(self.lead_off),
            Register.TRIGGER_EDGE: Edge[self.trigger_edge.upper()],
            Register.TRIGGER_FILTER: self.trigger_filter_ns,
            Register.CLOCK_SOURCE: ClockSource[self.clock.upper()],
        }
