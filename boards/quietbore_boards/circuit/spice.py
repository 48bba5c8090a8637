"""The patient's side of a rack as a small-signal circuit for ngspice.

Resistors and capacitors come from the netlist. The chips are linear models with the typical input
impedance and bandwidth of their data sheets, and no common-mode error of their own.
"""

import subprocess
import tempfile
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from quietbore_boards.circuit import catalogue as parts
from quietbore_boards.circuit import values
from quietbore_boards.circuit.board import Component
from quietbore_boards.circuit.lane import RAIL_VOLTS
from quietbore_boards.circuit.patient_side import CHANNELS
from quietbore_boards.circuit.rack import Rack

BUFFER_FARADS, BUFFER_HERTZ = 13e-12, 5.5e6
DIFFERENCE_FARADS, DIFFERENCE_REF_OHMS = 2e-12, 20e3
ADC_INPUT_OHMS = 1e9
ELECTRODE_RANGE_OHMS = (5e3, 20e3)


@dataclass(frozen=True)
class Bench:
    """What is connected to the rack. Leads are named as in `module0.E1` or `reference.E_REF`."""

    signals: Mapping[str, float] = field(default_factory=dict)  # volts on leads, above the body
    common: float = 0.0  # volts on the body, above the isolated ground
    pairs: Collection[str] = ()  # the jumpers, such as module0.JP8, that select their pair
    seed: int | None = None  # draws electrodes and parts within their ranges; None is nominal
    lead_farads: float = 0.0  # from each lead to the isolated ground
    buffered: bool = True  # if not, a wire stands in for each reference buffer


def deck(rack: Rack, bench: Bench) -> str:
    """The circuit, without an analysis."""
    rng = np.random.default_rng(bench.seed)
    rails = {rack.net(lane, rail) for lane in rack.lanes for rail in (*RAIL_VOLTS, "ISO_GND")}
    lines = ["Quietbore front end", f"Vbody body 0 dc 0 ac {bench.common}"]

    def drawn(nominal: float, low: float, high: float) -> float:
        return nominal if bench.seed is None else rng.uniform(low, high)

    for part in rack.components():
        board, _, ref = part.ref.partition(".")
        if board == "hub" or board in rack.lanes:
            continue
        if part.kind.value:
            value = part.kind.value * drawn(1, 1 - part.kind.tolerance, 1 + part.kind.tolerance)
            lines.append(f"{part.kind.prefix}{part.ref} {part.nets[1]} {part.nets[2]} {value:.6g}")
        elif ref == "J1":
            for lead in part.nets.values():
                ohms = drawn(values.ELECTRODE_OHMS, *ELECTRODE_RANGE_OHMS)
                lines += [
                    f"V{lead} {lead}.skin body dc 0 ac {bench.signals.get(lead, 0)}",
                    f"R{lead} {lead}.skin {lead} {ohms:.6g}",
                    f"C{lead} {lead} 0 {bench.lead_farads}",
                ]
        elif ref.startswith("JP"):
            chosen = part.nets[3 if part.ref in bench.pairs else 1]
            lines.append(f"V{part.ref} {part.nets[2]} {chosen} 0")
        else:
            lines += _chip(part, bench.buffered)
    return "".join(" ".join("0" if w in rails else w for w in x.split()) + "\n" for x in lines)


def _chip(part: Component, buffered: bool) -> Iterator[str]:
    name, net = part.ref, part.net
    if part.kind is parts.ADC:
        for n in CHANNELS:
            for sign, node in ("p", net(f"IN{n}P")), ("n", net("SRB1")):
                yield f"C{name}.{n}{sign} {node} 0 {values.ADC_INPUT_FARADS}"
                yield f"R{name}.{n}{sign} {node} 0 {ADC_INPUT_OHMS:g}"
            yield f"E{name}.{n} {name.partition('.')[0]}_{n} 0 {net(f'IN{n}P')} {net('SRB1')} 1"
    elif part.kind is parts.BUFFER and not buffered:
        yield f"V{name} {net('OUT')} {net('INP')} 0"
    elif part.kind is parts.BUFFER:
        yield f"C{name}.in {net('INP')} 0 {BUFFER_FARADS}"
        yield f"G{name} 0 {name}.pole {net('INP')} {net('INN')} 1"
        yield f"R{name} {name}.pole 0 1e6"
        yield f"C{name} {name}.pole 0 {1 / (2 * np.pi * BUFFER_HERTZ):.6g}"
        yield f"E{name} {net('OUT')} 0 {name}.pole 0 1"
    elif part.kind is parts.DIFFERENCE:
        for pin in "INP", "INN":
            yield f"C{name}.{pin} {net(pin)} 0 {DIFFERENCE_FARADS}"
        if buffered:  # this load is the buffer's alone, and would make the comparison unfair
            yield f"R{name} {net('REF')} 0 {DIFFERENCE_REF_OHMS:g}"
        yield f"E{name} {net('OUT')} {net('REF')} {net('INP')} {net('INN')} 1"


def measure(rack: Rack, bench: Bench, hertz: Collection[float]) -> NDArray[np.complex128]:
    """The volts that each ADC channel sees, shape (frequency, channel)."""
    outputs = " ".join(f"v({module}_{n})" for module in rack.modules for n in CHANNELS)
    runs = "".join(f"ac lin 1 {f} {f}\nwrdata out {outputs}\n" for f in hertz)
    control = f".options noopac\n.control\nset appendwrite\nset wr_singlescale\n{runs}quit\n.endc\n"
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "deck").write_text(f"{deck(rack, bench)}{control}.end\n", encoding="utf-8")
        run = subprocess.run(["ngspice", "-bn", "deck"], cwd=folder, capture_output=True, text=True)
        if run.returncode or not Path(folder, "out").exists():
            raise RuntimeError(f"ngspice failed:\n{run.stderr}")
        columns = np.loadtxt(Path(folder, "out"), ndmin=2)
    return columns[:, 1::2] + 1j * columns[:, 2::2]


def rejection(rack: Rack, bench: Bench, hertz: float, draws: int) -> NDArray[np.float64]:
    """Common-mode rejection in dB, shape (draw, channel)."""
    benches = [replace(bench, common=1, seed=seed) for seed in range(draws)]
    return -20 * np.log10(np.abs([measure(rack, each, [hertz])[0] for each in benches]))
