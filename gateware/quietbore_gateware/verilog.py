"""Verilog for simulators."""

from amaranth import Signal, Value
from amaranth.back import verilog
from amaranth.hdl._ir import PortDirection
from amaranth.lib import wiring


def to_verilog(component: wiring.Component, name: str) -> str:
    """A module with a port for each member, such as `adc__valid`, but for constant ones."""
    ports = {}
    for path, member, value in component.signature.flatten(component):
        if isinstance(signal := Value.cast(value), Signal):
            direction = PortDirection.Input if member.flow == wiring.In else PortDirection.Output
            ports["__".join(map(str, path))] = (signal, direction)
    # Without source positions the text, and so the build cache, is the same on every machine.
    return verilog.convert(
        component, name=name, ports=ports, emit_src=False, strip_internal_attrs=True
    )
