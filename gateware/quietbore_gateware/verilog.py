"""Verilog for simulators."""

import re

from amaranth import ClockDomain, Signal, Value
from amaranth.back import verilog
from amaranth.hdl._ir import PortDirection
from amaranth.lib import wiring

_CONSTANT_PROCESS = re.compile(r"always @\*(\s+\S[^=;\n]* = \d+'[a-z][0-9a-f]+;)")


def signal_ports(component: wiring.Component) -> dict[str, tuple[Signal, wiring.Flow]]:
    """Each port that is not a constant, under a name such as `adc__valid`."""
    return {
        "__".join(map(str, path)): (Value.cast(value), member.flow)
        for path, member, value in component.signature.flatten(component)
        if isinstance(Value.cast(value), Signal)
    }


def to_verilog(component: wiring.Component, name: str, *, with_reset: bool = True) -> str:
    """A Verilog module. With no reset port it starts from its initial values, as an FPGA does."""
    directions = {wiring.In: PortDirection.Input, wiring.Out: PortDirection.Output}
    text = verilog.convert(
        component,
        name=name,
        ports={
            key: (port, directions[flow]) for key, (port, flow) in signal_ports(component).items()
        },
        missing_domain=lambda domain: ClockDomain(domain, reset_less=not with_reset),
        emit_src=False,
        strip_internal_attrs=True,
    )
    return for_simulators(text)


def for_simulators(text: str) -> str:
    """Yosys writes constant bits as a process that reads nothing, which a simulator never runs."""
    return _CONSTANT_PROCESS.sub(r"initial\1", text)
