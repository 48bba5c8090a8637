"""Verilog for benches that put a chip model beside a design."""

from importlib.resources import files

from amaranth import Value
from amaranth.lib.wiring import In, Out

from quietbore_gateware.verilog import signal_ports, to_verilog

SDRAM_OUTPUTS = {"cke": 1, "cs_n": 1, "ras_n": 1, "cas_n": 1, "we_n": 1, "ba": 2, "a": 13}
SDRAM_OUTPUTS |= {"dqm": 2, "dq_o": 16, "dq_oe": 1}
SDRAM_PINS = {name: Out(width) for name, width in SDRAM_OUTPUTS.items()} | {"dq_i": In(16)}


def sdram_pads(m, controller, pins):
    """The register that each pin's I/O cell adds."""
    m.d.sync += [getattr(pins, name).eq(getattr(controller, name)) for name in SDRAM_OUTPUTS]
    m.d.sync += controller.dq_i.eq(pins.dq_i)


def sdram_chip(parameters):
    return f"""
        wire [31:0] errors;
        wire [13:0] broken;
        sdram #({parameters}) chip (.clk(!clk), .dq_i(dq_o), .dq_o(dq_i), .*);
    """


def with_chip(component, chip, body, clocks=("clk", "rst")):
    """A top module that holds `body`, the component, and a net for each of its ports."""
    ports = {name: len(Value.cast(port)) for name, (port, _) in signal_ports(component).items()}
    nets = "\n".join(f"logic [{width - 1}:0] {name};" for name, width in ports.items())
    inputs = ", ".join(f"input {name}" for name in clocks)
    top = f"module dut({inputs});\n{nets}\ninner inner (.*);\n{body}\nendmodule\n"
    model = (files("quietbore_sim") / "hdl" / "chips" / f"{chip}.v").read_text()
    return top + model + to_verilog(component, "inner")
