"""The design on a ULX3S: its clocks, I/O cells and pins."""

from typing import Any

from amaranth import ClockDomain, ClockSignal, Elaboratable, Module, Value
from amaranth.build import Attrs, Clock, Pins, Resource
from amaranth.lib import io
from amaranth_boards.ulx3s import ULX3S_85F_Platform

from quietbore_boards.boards import Board
from quietbore_boards.clocks import Pll
from quietbore_boards.io_cells import registered_bus, registered_input, registered_output
from quietbore_boards.pins import WIRES, Wire
from quietbore_gateware.top import REFERENCE_HZ, Top

REGISTERED = {"adc": "sync", "usb": "usb"}  # the pins with I/O registers, and their clocks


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
    """`Top` with the PLL and an I/O cell for each of its pins. `wait_scale` is as for `Top`."""

    def __init__(self, board: Board, *, wait_scale: float = 1.0) -> None:
        self._board, self._wait_scale = board, wait_scale

    def elaborate(self, platform: Ulx3s) -> Module:
        m = Module()
        m.domains.sync = ClockDomain()
        m.domains.usb = ClockDomain()
        m.domains.sdram = ClockDomain(reset_less=True)
        m.domains.reference = ClockDomain(reset_less=True)
        m.submodules.pll = pll = Pll()
        m.submodules.top = top = Top(self._board.size, wait_scale=self._wait_scale)

        def request(name: str, number: int = 0) -> Any:
            return platform.request(name, number, dir="-")

        for name in WIRES:
            group, _, member = name.partition("_")
            if name == "reference":
                _attach(m, request(name), ClockSignal(name))
            elif group in REGISTERED:
                _attach_registered(m, request(name), getattr(top, group), member, REGISTERED[group])
            else:
                pins = getattr(top, group)
                _attach(m, request(name), getattr(pins, member) if member else pins)

        _attach(m, request("clk25"), pll.crystal)
        for number, led in enumerate(top.leds):
            _attach(m, request("led", number), led)
        serial = request("uart")
        _attach(m, serial.rx, top.serial.rx)
        _attach(m, serial.tx, top.serial.tx)
        _attach_sdram(m, top.sdram, request("sdram"))
        return m


def _attach(m: Module, port: io.PortLike, signal: Value) -> None:
    m.submodules += (buffer := io.Buffer(port.direction, port))
    m.d.comb += signal.eq(buffer.i) if port.direction is io.Direction.Input else buffer.o.eq(signal)


def _attach_registered(m: Module, port: Any, pins: Any, name: str, domain: str) -> None:
    idle = int(name.endswith("_n"))
    if port.direction is io.Direction.Input:
        m.d.comb += getattr(pins, name).eq(registered_input(m, port, domain, idle))
    elif port.direction is io.Direction.Output:
        registered_output(m, port, domain, idle, getattr(pins, name))
    else:
        read, value, enable = (getattr(pins, f"{name}_{part}") for part in ("i", "o", "oe"))
        m.d.comb += read.eq(registered_bus(m, port, domain, value, enable))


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
