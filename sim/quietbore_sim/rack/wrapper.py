"""The core as the C++ harness drives it."""

from typing import Any

from amaranth import Module
from amaranth.lib import wiring

from quietbore.protocol.frames import MAX_CHANNELS
from quietbore_gateware.core import FRONT_END, Core
from quietbore_gateware.intake import Marks, Reading
from quietbore_gateware.layouts import SETTINGS
from quietbore_gateware.link.framer import ROOM_BITS
from quietbore_gateware.memory.port import ADDRESS_BITS
from quietbore_gateware.verilog import signal_ports


class RegisteredCore(wiring.Component):
    """The core with a register before each input.

    Verilator works out all logic behind an input on every call, and the rest once a cycle.
    This halves its work; the harness sets each input a cycle ahead.
    """

    def __init__(self) -> None:
        self._core = Core(channels=MAX_CHANNELS)
        super().__init__(self._core.signature)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.core = self._core
        inner = signal_ports(self._core)
        for name, (outer, flow) in signal_ports(self).items():
            if flow == wiring.In:
                m.d.sync += inner[name][0].eq(outer)
            else:
                m.d.comb += outer.eq(inner[name][0])
        return m


def ports_header() -> str:
    """C macros for the layouts and registers that the harness needs."""
    macros: dict[str, object] = {"ROOM_BITS": ROOM_BITS, "ADDRESS_BITS": ADDRESS_BITS}
    for name, field in Marks:
        macros[f"{name.upper()}_AT"] = Reading["marks"].offset + field.offset
    for name, registers in ("SETTINGS", SETTINGS), ("FRONT_END", FRONT_END):
        macros[f"{name}(X)"] = " ".join(f"X({r.address}, {r.name.lower()})" for r in registers)
    return "".join(f"#define {name} {value}\n" for name, value in macros.items())
