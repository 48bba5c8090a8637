"""Print the tables in validation.md: how well the clock locks, and what that is worth."""

import numpy as np

from quietbore.config.gradient import GradientSettings
from quietbore.core.block import Block
from quietbore.core.events import Event, Kind
from quietbore.core.layout import Layout
from quietbore.protocol.registers import RATES
from quietbore.rack.model.stage import Canceller
from quietbore_sim.hdl.clock import run_clock
from quietbore_sim.scan import simulate_scan
from quietbore_sim.signals.scanner import Run

RATE, TR, VOLUMES, SCORED_VOLUMES = 8000, 2.0, 48, 15
MIN_TR = 0.008  # it only keeps slice triggers out, and these scripts have none

# Source, FPGA clock, crystal error in ppm, ADC_RATE, TR, triggers, and the first one scored.
CASES = [
    ("reference", 60e6, 100, 1, 0.01, 70, 25),
    ("reference", 60e6, -100, 1, 0.01, 70, 25),
    ("triggers", 60e6, -100, 2, 0.30001, 11, 2),
    ("triggers", 10e6, 100, 1, 2.00001, 11, 2),
]


def phase_errors(source, clock_hz, ppm, adc_rate, tr, count, first):
    """The sampling phase at each scored trigger, in seconds from its mean."""
    script = [(0.001 + tr * n, "trigger", 0) for n in range(count)]
    script.append((0, "reference", 10e6 * (source == "reference")))
    rows = run_clock(script, ppm=ppm, adc_rate=adc_rate, clock_hz=clock_hz, min_tr=MIN_TR)
    phase = np.unwrap(rows.samples[first:] % 1, period=1) / RATES[adc_rate]
    return phase - phase.mean()


def residual(ppm=0.0, errors=(0.0,)):
    """Microvolts rms that the canceller leaves, with `errors` dealt to the volumes in turn."""
    runs = [Run(1, VOLUMES, tr=TR, slices=32)]
    seconds = VOLUMES * TR + 2
    scan = simulate_scan(
        seconds=seconds, rate=RATE, channels=4, runs=runs, pulse=False, clock_ppm=ppm, rack=True
    )
    late = np.interp(np.arange(len(scan.gradient)), scan.triggers, np.resize(errors, VOLUMES))
    artifact = scan.gradient + late[:, None] * np.gradient(scan.gradient, 1 / RATE, axis=0)
    canceller = Canceller(Layout(RATE, tuple(scan.names), (0, 1, 2), 3), GradientSettings())
    events = [Event(Kind.TRIGGER, at, at) for at in scan.triggers]
    left = canceller.process(Block.of(0, artifact, events), final=True).samples
    return np.std(left[scan.triggers[-1 - SCORED_VOLUMES] : scan.triggers[-1]])


if __name__ == "__main__":
    free = {ppm: residual(ppm) for ppm in (0, 1, 20, 100)}
    for ppm, microvolts in free.items():
        print(f"free running, {ppm} ppm: {microvolts:.2f} uV", flush=True)
    for case in CASES:
        source, clock_hz, ppm, adc_rate, tr, *_ = case
        errors = phase_errors(*case)
        left = residual(errors=errors)
        print(
            f"{source}, {clock_hz / 1e6:g} MHz, {ppm:+} ppm, {RATES[adc_rate]} Hz, TR {tr} s: "
            f"worst {1e9 * np.abs(errors).max():.0f} ns, {left:.2f} uV, "
            f"{20 * np.log10(free[20] / left):.1f} dB below 20 ppm, "
            f"{20 * np.log10(free[100] / left):.1f} dB below 100 ppm",
            flush=True,
        )
