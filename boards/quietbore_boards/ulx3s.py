"""The design on a ULX3S: its clocks, I/O cells and pins."""

from typing import Any

from amaranth import ClockDomain, ClockSignal, Elaboratable, Module, Value
from amaranth.build import Attrs, Clock, Pins, Resource
from amaranth.lib import io
from amaranth_boards.ulx3s import ULX3S_85F_Platform

from quietbore_boards.boards import Board
from quietbore_boards.clocks import Pll
from quietbore_boards.pins import WIRES, Wire
from quietbore_gateware.top import REFERENCE_HZ, Top


class Ulx3s(ULX3S_85F_Platform):
    """Either board, with the rack's wires on its headers. They differ only in the FPGA."""

    def __init__(self, board: Board) -> None:
        self.device = board.device
        super().__init__()
        lanes = WIRES["adc_dout"]
        wires = WIRES | {"adc_dout": lanes._replace(pins=lanes.pins[: board.size.lanes])}
        self.add_resources(_resource(name, wire) for name, wire in wires.items())


def _resource(name: str, wire: Wire) -> Resource:
    pins = " ".join(pin[2:] + {"GP": "+", "GN": "-"}[pin[:2]] for pin in wire.pins)
    clock = [Clock(REFERENCE_HZ)] if name == "reference" else []
    attributes = Attrs(IO_TYPE="LVCMOS33", PULLMODE=wire.pull)
    return Resource(name, 0, Pins(pins, dir=wire.direction, conn=("gpio", 0)), *clock, attributes)


class Rack(Elaboratable):
    """`Top` with the PLL and an I/O cell for each of its pins."""

    def __init__(self, board: Board) -> None:
        self._board = board

    def elaborate(self, platform: Ulx3s) -> Module:
        m = Module()
        m.domains.sync = ClockDomain()
        m.domains.usb = ClockDomain()
        m.domains.sdram = ClockDomain(reset_less=True)
        m.domains.reference = ClockDomain(reset_less=True)
        m.submodules.pll = pll = Pll()
        m.submodules.top = top = Top(self._board.size)

        def cell(name: str, direction: str, number: int = 0) -> io.Buffer:
            buffer = io.Buffer(direction, platform.request(name, number, dir="-"))
            m.submodules[f"{name}_{number}"] = buffer
            return buffer

        signals = {
            "reference": ClockSignal("reference"),
            "trigger": top.trigger,
            "stimulus": top.stimulus,
            "response": top.response,
        }
        for name, wire in WIRES.items():
            buffer = cell(name, wire.direction)
            group, _, member = name.partition("_")
            if wire.direction == "io":
                i, o, oe = (getattr(getattr(top, group), f"{member}_{x}") for x in ("i", "o", "oe"))
                m.d.comb += [i.eq(buffer.i), buffer.o.eq(o), buffer.oe.eq(oe)]
                continue
            signal = getattr(getattr(top, group), member) if member else signals[name]
            m.d.comb += signal.eq(buffer.i) if wire.direction == "i" else buffer.o.eq(signal)

        m.d.comb += pll.crystal.eq(cell("clk25", "i").i)
        m.d.comb += [cell("led", "o", number).o.eq(led) for number, led in enumerate(top.leds)]
        _attach_sdram(m, top.sdram, platform.request("sdram", dir="-"))
        return m


def _attach_sdram(m: Module, pins: Any, chip: Any) -> None:
    """Every pin has the I/O cell's register, so that its timing does not depend on placement."""
    outputs: dict[str, tuple[Value, io.PortLike]] = {
        "cke": (pins.cke, chip.clk_en),
        # The board file inverts these four, and the controller gives levels as on the wire.
        "cs_n": (pins.cs_n, ~chip.cs),
        "ras_n": (pins.ras_n, ~chip.ras),
        "cas_n": (pins.cas_n, ~chip.cas),
        "we_n": (pins.we_n, ~chip.we),
        "ba": (pins.ba, chip.ba),
        "a": (pins.a, chip.a),
        "dqm": (pins.dqm, chip.dqm),
    }
    for name, (signal, port) in outputs.items():
        m.submodules[f"sdram_{name}"] = buffer = io.FFBuffer("o", port)
        m.d.comb += buffer.o.eq(signal)
    m.submodules.sdram_dq = dq = io.FFBuffer("io", chip.dq)
    m.d.comb += [pins.dq_i.eq(dq.i), dq.o.eq(pins.dq_o), dq.oe.eq(pins.dq_oe)]
    m.submodules.sdram_clock = clock = io.DDRBuffer("o", chip.clk, o_domain="sdram")
    m.d.comb += [clock.o[0].eq(1), clock.o[1].eq(0)]
