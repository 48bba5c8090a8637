"""The analog front end's response and rejection in ngspice, and the artifact that it passes.

python benchmarks/front_end.py
"""

import numpy as np

from quietbore_boards.circuit.rack import Rack
from quietbore_boards.circuit.spice import Bench, measure, rejection
from quietbore_sim.scan import Run, simulate_scan
from quietbore_sim.signals.rack_response import sinc3

RATE, DRAWS = 8000, 20
HERTZ = np.array([40, 100, 250, 714, 4000, 1_024_000])
BENCHES = {
    "as drawn": Bench(),
    "no reference buffers": Bench(buffered=False),
    "100 pF on each lead": Bench(lead_farads=100e-12),
    "500 pF on each lead": Bench(lead_farads=500e-12),
}

if __name__ == "__main__":
    rack = Rack()
    gains = measure(rack, Bench({"module0.E1": 1}), HERTZ)[:, 0]
    for hertz, gain, adc in zip(HERTZ, abs(gains), abs(sinc3(HERTZ, RATE)), strict=True):
        sampled = f", {20 * np.log10(gain * adc):.2f} with the sinc3" if hertz < RATE else ""
        print(f"{hertz} Hz: {20 * np.log10(gain):.2f} dB{sampled}")
    for name, bench in BENCHES.items():
        decibels = rejection(rack, bench, 50, DRAWS)
        print(f"{name}: 50 Hz down {np.median(decibels):.0f} dB, at least {decibels.min():.0f}")
    for through_rack in True, False:
        scan = simulate_scan(seconds=2, rate=RATE, channels=64, runs=[Run(0)], rack=through_rack)
        sizes = np.ptp(scan.gradient, axis=0) / 1000
        print(f"rack={through_rack}: {np.median(sizes):.0f} mV p-p, at most {sizes.max():.0f}")
