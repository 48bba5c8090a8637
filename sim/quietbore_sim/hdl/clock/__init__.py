"""The gateware's clock lock and trigger input, compiled, against a scanner with its own clock."""

# Amaranth declares ports as annotations that are calls.
# mypy: disable-error-code="valid-type"

import subprocess
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from amaranth import ClockDomain, Module
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from quietbore.protocol.registers import Register
from quietbore_gateware.front_end.clock.lock import ClockLock, ClockReadings
from quietbore_gateware.front_end.trigger_input import TriggerInput
from quietbore_gateware.verilog import to_verilog
from quietbore_sim.hdl.verilate import verilate

HARNESS = Path(__file__).with_name("harness.cpp")
COLUMNS = ("time", "samples", "state", "source", "ppb", "present", "shortest", "longest")


class _Design(wiring.Component):
    ten_megahertz: In(1)
    line: In(1)
    clock_source: In(2)
    adc_rate: In(2)
    adc_clock: Out(1)
    readings: Out(ClockReadings)

    def __init__(self, clock_hz: float, min_tr: float) -> None:
        self._lock = ClockLock(clock_hz=clock_hz, min_tr=min_tr)
        self._input = TriggerInput(clock_hz=clock_hz)
        super().__init__()

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.domains.reference = reference = ClockDomain(reset_less=True)
        m.submodules.lock, m.submodules.input = lock, trigger = self._lock, self._input
        wiring.connect(m, lock.readings, wiring.flipped(self.readings))
        m.d.comb += [
            reference.clk.eq(self.ten_megahertz),
            trigger.line.eq(self.line),
            trigger.settings.trigger_filter.eq(Register.TRIGGER_FILTER.default),
            lock.trigger.eq(trigger.pulse),
            lock.settings.clock_source.eq(self.clock_source),
            lock.settings.adc_rate.eq(self.adc_rate),
            self.adc_clock.eq(lock.adc_clock),
        ]
        return m


def run_clock(
    script: Iterable[tuple[float, str, float]],
    *,
    ppm: float,
    adc_rate: int = 1,
    jitter: float = 20e-9,
    clock_hz: float = 60e6,
    min_tr: float = 0.25,
) -> np.recarray:
    """Play (scanner seconds, action, value) with a crystal that is `ppm` fast.

    The actions are `source` (CLOCK_SOURCE), `reference` (in Hz; 0 stops it), `trigger` and `look`.
    Every edge of the reference and the triggers is off by up to `jitter` seconds either way.
    The last two actions each give a row: the time; the samples taken by then, whose fraction is
    the sampling phase; the four readings; and the ADC clock's extreme half periods, in cycles.
    """
    done = subprocess.run(
        [
            _program(clock_hz, min_tr),
            *map(str, (clock_hz * (1 + ppm / 1e6), jitter, adc_rate)),
        ],
        input="".join(f"{at:.12f} {action} {value:f}\n" for at, action, value in sorted(script)),
        capture_output=True,
        text=True,
        check=True,
    )
    rows = np.loadtxt(done.stdout.splitlines(), [(name, float) for name in COLUMNS], ndmin=1)
    return rows.view(np.recarray)


@cache
def _program(clock_hz: float, min_tr: float) -> Path:
    verilog = to_verilog(_Design(clock_hz, min_tr), "clock", with_reset=False)
    # With every change of a clock counted as a rise, a cycle takes one evaluation and not two.
    verilog = verilog.replace("posedge ", "edge ")
    return verilate(
        "clock",
        HARNESS,
        lambda: {"clock.v": verilog},
        depends_on=[verilog.encode()],
        options=["-MAKEFLAGS", "OPT_FAST=-O2 OPT_GLOBAL=-O1"],
    )
