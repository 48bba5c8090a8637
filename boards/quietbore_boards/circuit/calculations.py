"""Figures for a clinical engineer to check, from the circuit's values. They approve nothing."""

import math

from quietbore_boards.circuit import values
from quietbore_boards.circuit.catalogue import PATIENT_RESISTOR
from quietbore_boards.circuit.lane import RAIL_VOLTS
from quietbore_boards.circuit.rack import Rack

RAIL_TOLERANCE = 0.02
MAINS_VOLTS, MAINS_HERTZ = 264.0, 60.0  # 110% of 240 V, at the worse frequency
MAINS_LIMIT_AMPERES = 5e-3  # type BF
LIGHT_METRES_A_SECOND, PROTON_HERTZ_A_TESLA = 299_792_458, 42.577e6
TISSUE_PERMITTIVITY = 80  # water's, which gives the shortest wave


def leads(rack: Rack) -> int:
    return sum(len(rack.boards[b].components["J1"].nets) for b in (*rack.modules, "reference"))


def fault_currents(rack: Rack) -> dict[str, tuple[float, float]]:
    """The volts and ohms of each fault's path, with rails high, resistors low and a body of 0 Ω."""
    ohms = values.SERIES_OHMS * (1 - PATIENT_RESISTOR.tolerance)
    volts = {rail: level * (1 + RAIL_TOLERANCE) for rail, level in RAIL_VOLTS.items()}
    digital, raw, low = volts["DVDD"], volts["ISO_5V"], volts["AVSS"]
    # Leads in parallel return the current. Beside a chip's seven, the ground lead counts as one.
    one, chip, every = (ohms + ohms / others for others in (1, 8, leads(rack) - 1))
    return {
        "one input is at DVDD, and the ground lead returns it": (digital, one),
        "every input is at AVDD": (volts["AVDD"], every),
        "one input of a chip is at DVDD, and its other seven at AVSS": (digital - low, chip),
        "a regulator shorts, and every input follows it to 5 V": (raw, every),
        "two faults: one input of a chip is at 5 V, and its other seven at AVSS": (raw - low, chip),
    }


def barrier_farads(rack: Rack) -> float:
    return sum(part.kind.barrier_farads for part in rack.components())


def mains_amperes(farads: float) -> float:
    return 2 * math.pi * MAINS_HERTZ * farads * MAINS_VOLTS


def quarter_wave_metres(tesla: float, permittivity: float = 1.0) -> float:
    return LIGHT_METRES_A_SECOND / (PROTON_HERTZ_A_TESLA * tesla) / math.sqrt(permittivity) / 4


def report(rack: Rack) -> str:
    """As Markdown."""
    barrier, allowed = barrier_farads(rack), MAINS_LIMIT_AMPERES / mains_amperes(1)
    lines = [
        "# Calculations to check",
        "",
        f"Written by `make circuit`, for {8 * len(rack.modules)} channels and {leads(rack)} leads."
        " **They are no approval, and nothing was measured.**",
        "[Safety](../../docs/how-to/hardware/safety.md#calculations-to-check) has the premises.",
        "",
        "## Direct current in a fault",
        "",
        "| fault | V | kΩ | µA in the worst lead |",
        "| --- | --- | --- | --- |",
        *(
            f"| {fault} | {volts:.2f} | {ohms / 1e3:.1f} | {1e6 * volts / ohms:.1f} |"
            for fault, (volts, ohms) in fault_currents(rack).items()
        ),
        "",
        "## Capacitance across the barrier",
        "",
        f"I = 2πfCV, at {MAINS_VOLTS:g} V and {MAINS_HERTZ:g} Hz.",
        "",
        "| through | pF | µA with mains on the patient |",
        "| --- | --- | --- |",
        *(
            f"| {name} | {farads * 1e12:,.0f} | {mains_amperes(farads) * 1e6:,.1f} |"
            for name, farads in {
                "the isolators and converters": barrier,
                "those, and a panel filter of 100 pF a lead": barrier + leads(rack) * 100e-12,
                "those, and a panel filter of 1 nF a lead": barrier + leads(rack) * 1e-9,
                "the most that type BF allows": allowed,
            }.items()
        ),
        "",
        f"That leaves {(allowed - barrier) / leads(rack) * 1e12:.0f} pF a lead for the panel"
        " filter, the cable, the boards and the case.",
        "",
        "## Lengths of lead to avoid",
        "",
        "Odd quarters of λ = c / (f √ε), in metres.",
        "",
        f"| field | MHz | in air | in tissue, ε = {TISSUE_PERMITTIVITY} |",
        "| --- | --- | --- | --- |",
    ]
    for tesla in 1.5, 3, 7:
        air, tissue = (
            ", ".join(f"{odd * quarter_wave_metres(tesla, medium):.2f}" for odd in (1, 3, 5, 7))
            for medium in (1, TISSUE_PERMITTIVITY)
        )
        lines.append(f"| {tesla} T | {PROTON_HERTZ_A_TESLA * tesla / 1e6:.1f} | {air} | {tissue} |")
    return "\n".join(lines) + "\n"
