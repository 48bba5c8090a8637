"""Pins with the ECP5's I/O registers, so that their timing does not depend on placement.

Amaranth's `FFBuffer` powers every register up at 0. Until the PLL gave a first edge, that would
hold active-low strobes low and drive the USB bus against the FT232H.
"""

from amaranth import ClockSignal, Instance, Module, Signal, Value
from amaranth.lib import io


def registered_input(m: Module, port: io.SingleEndedPort, domain: str, idle: int) -> Value:
    """The pins as they were at the last edge, and at `idle` before the first."""
    levels = Signal(len(port))
    for pin, level in zip(port.io, levels, strict=True):
        m.submodules += Instance("IB", i_I=pin, o_O=level)
    return _register(m, "I", levels, domain, idle)


def registered_output(
    m: Module, port: io.SingleEndedPort, domain: str, idle: int, value: Value
) -> None:
    for pin, level in zip(port.io, _register(m, "O", value, domain, idle), strict=True):
        m.submodules += Instance("OB", i_I=level, o_O=pin)


def registered_bus(
    m: Module, port: io.SingleEndedPort, domain: str, value: Value, enable: Value
) -> Value:
    """Drive `value` while `enable` is high, and return what is read. It powers up released."""
    levels = Signal(len(port))
    driven = _register(m, "O", value, domain, 0)
    released = _register(m, "O", (~enable).replicate(len(port)), domain, 1)
    for bit, pin in enumerate(port.io):
        m.submodules += Instance(
            "BB", i_I=driven[bit], i_T=released[bit], o_O=levels[bit], io_B=pin
        )
    return _register(m, "I", levels, domain, 0)


def _register(m: Module, side: str, value: Value, domain: str, idle: int) -> Signal:
    stored = Signal(len(value))
    cell, unused = (f"{side}FS1P3BX", "i_PD") if idle else (f"{side}FS1P3DX", "i_CD")
    for d, q in zip(value, stored, strict=True):
        m.submodules += Instance(
            cell, i_SCLK=ClockSignal(domain), i_SP=1, i_D=d, o_Q=q, **{unused: 0}
        )
    return stored
