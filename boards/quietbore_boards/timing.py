"""Judging nextpnr's report."""

import math
from collections.abc import Mapping
from typing import Any

from quietbore.util.errors import QuietboreError

MARGIN = 0.10
ROUNDING = 1e-3  # nextpnr holds a period in whole picoseconds
RESOURCES = {
    "luts": "TRELLIS_COMB",
    "flip_flops": "TRELLIS_FF",
    "block_rams": "DP16KD",
    "multipliers": "MULT18X18D",
    "pins": "TRELLIS_IO",
}


def check_clocks(
    placed: Mapping[str, Any], clocks_hz: Mapping[str, float]
) -> dict[str, dict[str, float]]:
    """Each clock's figures, if all are constrained truly and met with MARGIN to spare.

    nextpnr drops a constraint that it cannot attach with only a warning, and then passes that
    clock at 12 MHz. Synthesis renames nets, so a clock is known by its frequency, and the design
    must have these clocks and no others. Of two at one frequency, the first named is the slower.
    """
    nets = dict(sorted(placed["fmax"].items(), key=lambda net: net[1]["achieved"]))
    clocks, faults = {}, []
    for name, hz in clocks_hz.items():
        mhz = hz / 1e6
        matches = (n for n in nets if math.isclose(nets[n]["constraint"], mhz, rel_tol=ROUNDING))
        if (net := next(matches, None)) is None:
            faults.append(f"the {name} clock is not constrained at {mhz:g} MHz")
            continue
        fmax, needed = nets.pop(net)["achieved"], mhz * (1 + MARGIN)
        if fmax < needed:
            faults.append(f"the {name} clock reaches {fmax:.2f} MHz and needs {needed:g}")
        clocks[name] = {"constraint_mhz": mhz, "fmax_mhz": round(fmax, 2)}
    for net, figures in nets.items():
        faults.append(f"net {net} is an unknown clock, timed at {figures['constraint']:g} MHz")
    if faults:
        raise QuietboreError(f"timing is not met: {'; '.join(faults)}")
    return clocks


def size(placed: Mapping[str, Any]) -> dict[str, dict[str, int]]:
    """How many of each resource are used and available."""
    return {name: placed["utilization"][cell] for name, cell in RESOURCES.items()}
