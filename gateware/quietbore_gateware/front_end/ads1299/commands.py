"""The commands that set the chips up and start them."""

from typing import Any

from amaranth import Array, Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from quietbore.protocol.registers import AdcInput
from quietbore_gateware.front_end.ads1299 import chip
from quietbore_gateware.layouts import Settings

MULTIPLEXER = {AdcInput.ELECTRODES: 0b000, AdcInput.TEST_SIGNAL: 0b101, AdcInput.SHORTED: 0b001}
STEP_TICKS = 16  # a byte, slow enough to need no pause for decoding
LEAD_IN_STEPS = 3  # one with RESET low, and two for the 18 ticks that must follow it


def script(settings: Any) -> list[Value | int]:
    """The bytes to send."""
    source = Array(Const(MULTIPLEXER[each], 3) for each in AdcInput)[settings.adc_input]
    from_config1 = [
        0x90 | settings.adc_rate,  # CONFIG1: daisy chain, no clock output
        0xD0,  # CONFIG2: internal test signal, 1.875 mV at about 1 Hz
        0xE0,  # CONFIG3: internal reference, no bias drive
        0x00,  # LOFF: 6 nA DC, threshold at 95%
        *[Cat(source, Const(0, 1), settings.adc_gain)] * chip.CHANNELS,  # CHnSET
        0x00,  # BIAS_SENSP
        0x00,  # BIAS_SENSN
        Mux(settings.lead_off, 0xFF, 0x00),  # LOFF_SENSP
    ]
    from_misc1 = [
        Mux(settings.adc_input == AdcInput.ELECTRODES, 0x20, 0x00),  # MISC1: reference on SRB1
        0x00,  # MISC2
        Mux(settings.lead_off, 0x02, 0x00),  # CONFIG4: lead-off comparators
    ]
    return [
        chip.SDATAC,
        *(chip.WREG | chip.CONFIG1, len(from_config1) - 1, *from_config1),
        *(chip.WREG | chip.MISC1, len(from_misc1) - 1, *from_misc1),
        chip.START,
        chip.RDATAC,
    ]


class Commands(wiring.Component):
    """Sends the bytes of `script` to every chip over SPI.

    It begins only at a whole number of sample periods from power-on, so that chips which are
    started again convert at the same instants as before.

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
    """

    settings: In(Settings)
    tick: In(1)
    send: In(1)
    with_reset: In(1)
    done: Out(1)
    reset_n: Out(1, init=1)
    cs_n: Out(1, init=1)
    sclk: Out(1)
    din: Out(1)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        sent = script(self.settings)
        steps = [0] * LEAD_IN_STEPS + sent + [0]  # CS stays low for a step after the last byte
        grid, step = Signal(range(max(chip.SAMPLE_TICKS))), Signal(range(len(steps)))
        active, byte, upcoming = Signal(), Signal(8), Signal(8)
        within_step = grid[: (STEP_TICKS - 1).bit_length()]
        clocking = (step >= LEAD_IN_STEPS) & (step < LEAD_IN_STEPS + len(sent))

        m.d.sync += [upcoming.eq(Array([*steps[1:], 0])[step]), self.done.eq(0)]
        with m.If(self.tick):
            m.d.sync += [
                grid.eq(grid + 1),
                self.reset_n.eq(~(active & self.with_reset & (step == 0))),
                self.cs_n.eq(~(active & (step >= LEAD_IN_STEPS - 1))),
                self.sclk.eq(clocking & ~grid[0]),
                self.din.eq(byte[-1]),
            ]
            with m.If(~active):
                m.d.sync += active.eq(self.send & grid.all())
            with m.Elif(within_step.all()):
                m.d.sync += [step.eq(step + 1), byte.eq(upcoming)]
                with m.If(step == len(steps) - 1):
                    m.d.sync += [step.eq(0), active.eq(0), self.done.eq(1)]
            with m.Elif(grid[0]):
                m.d.sync += byte.eq(byte << 1)
        return m
