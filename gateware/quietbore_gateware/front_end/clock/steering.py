"""What the clock's oscillator and the loops that steer it have in common."""

from amaranth import signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

ADC_HZ = 2_048_000
FRACTION_BITS = 34  # of the oscillator, below one ADC clock; at 60 MHz, a step of 1 is 1.7 ppb
SAMPLE_CLOCK_BITS = 7  # a sample is 2 ** (7 + ADC_RATE) ADC clocks

# The loops see the oscillator's phase in 256ths of an ADC clock (1.9 ns), over the longest sample.
PHASE_FRACTION_BITS = 8
PHASE_BITS = PHASE_FRACTION_BITS + SAMPLE_CLOCK_BITS + 2
HIDDEN_BITS = FRACTION_BITS - PHASE_FRACTION_BITS

TRIM_FRACTION_BITS = 8
Trim = signed(32)  # a change of frequency, in 256ths of a step

# A loop, seen from inside. `trim` is taken off the frequency in every cycle, so it is mostly 0.
Loop = wiring.Signature(
    {
        "enable": In(1),
        "phase": In(PHASE_BITS),
        "trim": Out(Trim),
        "active": Out(1),
        "locked": Out(1),
    }
)
