"""The commands that set the chips up, read their registers back and start them."""

from typing import Any, NamedTuple

from amaranth import Array, Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from quietbore.protocol.registers import AdcInput, LeadOff
from quietbore_gateware.front_end.ads1299 import chip
from quietbore_gateware.layouts import Settings

MULTIPLEXER = {AdcInput.ELECTRODES: 0b000, AdcInput.TEST_SIGNAL: 0b101, AdcInput.SHORTED: 0b001}
STEP_TICKS = 16  # a byte, slow enough to need no pause for decoding
LEAD_IN_STEPS = 3  # one with RESET low, and two for the 18 ticks that must follow it


class Step(NamedTuple):
    """A byte to send; or, if any of its bits are `checked`, one to expect while sending zeros."""

    byte: Value | int
    checked: int = 0


def _write(first: int, values: list[Value | int]) -> list[Step]:
    return [Step(byte) for byte in (chip.WREG | first, len(values) - 1, *values)]


def _read_back(first: int, values: list[Value | int]) -> list[Step]:
    expected = (
        Step(value, 0xFF & ~chip.UNKNOWN_BITS.get(address, 0))
        for address, value in enumerate(values, first)
    )
    return [Step(chip.RREG | first), Step(len(values) - 1), *expected]


def script(settings: Any) -> list[Step]:
    """The bytes to exchange."""
    source = Array(Const(MULTIPLEXER[each], 3) for each in AdcInput)[settings.adc_input]
    from_config1 = [
        0x90 | settings.adc_rate,  # CONFIG1: daisy chain, no clock output
        0xD0,  # CONFIG2: internal test signal, 1.875 mV at about 1 Hz
        0xE0,  # CONFIG3: internal reference, no bias drive
        # LOFF: 24 nA at 31.25 Hz, or 6 nA DC; threshold at 95%
        Mux(settings.lead_off == LeadOff.IMPEDANCE, 0x06, 0x00),
        *[Cat(source, Const(0, 1), settings.adc_gain)] * chip.CHANNELS,  # CHnSET
        0x00,  # BIAS_SENSP
        0x00,  # BIAS_SENSN
        Mux(settings.lead_off != LeadOff.NONE, 0xFF, 0x00),  # LOFF_SENSP
    ]
    from_misc1 = [
        Mux(settings.adc_input == AdcInput.ELECTRODES, 0x20, 0x00),  # MISC1: reference on SRB1
        0x00,  # MISC2
        Mux(settings.lead_off == LeadOff.DETECT, 0x02, 0x00),  # CONFIG4: lead-off comparators
    ]
    return [
        Step(chip.SDATAC),
        *_write(chip.CONFIG1, from_config1),
        *_write(chip.MISC1, from_misc1),
        *_read_back(chip.ID, [chip.EIGHT_CHANNEL_ID, *from_config1]),
        *_read_back(chip.MISC1, from_misc1),
        Step(chip.START),
        Step(chip.RDATAC),
    ]


class Commands(wiring.Component):
    """Sends `script` to every chip over SPI, and checks the answers of each lane's first.

    It begins only at a whole number of sample periods from power-on, so that chips which are
    started again convert at the same instants as before.

    Parameters
    ----------
    lanes : int
        The daisy chains.

    Members
    -------
    settings : In(Settings)
        Reads ADC_RATE, ADC_GAIN, ADC_INPUT and LEAD_OFF.
    tick : In(1)
        Pulse for each period of the ADC clock.
    send : In(1)
        Raise it to send, and hold it until `done`.
    with_reset : In(1)
        Pulse RESET first.
    done : Out(1)
        Pulses when the script has been sent.
    reset_n, cs_n, sclk, din : Out(1)
        The chips' RESET, CS, SCLK and DIN.
    dout : In(lanes)
        Each lane's DOUT. It is taken as SCLK falls, 488 ns after it rose, so needs no sample point.
    misread : Out(lanes)
        A bit for each lane that answered the last script wrongly, or not at all.
    """

    def __init__(self, *, lanes: int) -> None:
        super().__init__(
            {
                "settings": In(Settings),
                "tick": In(1),
                "send": In(1),
                "with_reset": In(1),
                "done": Out(1),
                "reset_n": Out(1, init=1),
                "cs_n": Out(1, init=1),
                "sclk": Out(1),
                "din": Out(1),
                "dout": In(lanes),
                "misread": Out(lanes),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        sent = script(self.settings)
        # CS stays low for a step after the last byte.
        steps = [Step(0)] * LEAD_IN_STEPS + sent + [Step(0)]
        grid, step = Signal(range(max(chip.SAMPLE_TICKS))), Signal(range(len(steps)))
        active, byte, upcoming = Signal(), Signal(8), Signal(8)
        checked, upcoming_checked, reading = Signal(8), Signal(8), Signal()
        misread = Signal.like(self.misread)
        within_step = grid[: (STEP_TICKS - 1).bit_length()]
        clocking = (step >= LEAD_IN_STEPS) & (step < LEAD_IN_STEPS + len(sent))

        following = [*steps[1:], Step(0)]
        m.d.sync += [
            upcoming.eq(Array(each.byte for each in following)[step]),
            upcoming_checked.eq(Array(each.checked for each in following)[step]),
            self.done.eq(0),
        ]
        with m.If(self.tick & self.sclk & checked[-1]):
            m.d.sync += misread.eq(misread | self.dout ^ byte[-1].replicate(len(misread)))
        with m.If(self.done):
            m.d.sync += [self.misread.eq(misread), misread.eq(0)]
        with m.If(self.tick):
            m.d.sync += [
                grid.eq(grid + 1),
                self.reset_n.eq(~(active & self.with_reset & (step == 0))),
                self.cs_n.eq(~(active & (step >= LEAD_IN_STEPS - 1))),
                self.sclk.eq(clocking & ~grid[0]),
                self.din.eq(byte[-1] & ~reading),
            ]
            with m.If(~active):
                m.d.sync += active.eq(self.send & grid.all())
            with m.Elif(within_step.all()):
                m.d.sync += [
                    step.eq(step + 1),
                    byte.eq(upcoming),
                    checked.eq(upcoming_checked),
                    reading.eq(upcoming_checked.any()),
                ]
                with m.If(step == len(steps) - 1):
                    m.d.sync += [step.eq(0), active.eq(0), self.done.eq(1)]
            with m.Elif(grid[0]):
                m.d.sync += [byte.eq(byte << 1), checked.eq(checked << 1)]
        return m
