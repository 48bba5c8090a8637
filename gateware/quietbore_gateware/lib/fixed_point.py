"""Saturation, rounding and range checks."""

from amaranth import Cat, Const, Mux, Value

from quietbore.protocol.frames import FULL_SCALE, SAMPLE_BITS


def saturate(value: Value) -> Value:
    """A wider signed value, held at the rails of an ADC sample."""
    excess = value[SAMPLE_BITS - 1 :]
    rail = Cat((~value[-1]).replicate(SAMPLE_BITS - 1), value[-1])
    return Mux(excess.all() | ~excess.any(), value[:SAMPLE_BITS], rail).as_signed()


def at_rail(count: Value) -> Value:
    return (count == FULL_SCALE) | (count == -FULL_SCALE - 1)


def round_off(value: Value, bits: int) -> Value:
    """Drop low bits, to the nearest and upward on a tie."""
    return (value + Const(1 << (bits - 1))).shift_right(bits)


def within(value: Value, bits: int) -> Value:
    """Whether -2**bits <= value < 2**bits, with no carry chain."""
    return value[bits:].all() | ~value[bits:].any()
