"""What the host adds to the rack's gradient removal.

python benchmarks/live_gradient.py
"""

import numpy as np

from quietbore.artifacts.gradient.live import LiveGradientRemover
from quietbore.artifacts.gradient.live.retract import Retract
from quietbore.config.gradient import GradientSettings
from quietbore.core.block import Block, Samples
from quietbore.core.events import Event, Kind
from quietbore.core.layout import Layout
from quietbore.core.stage import Pipeline
from quietbore.dsp.decimate import Decimator
from quietbore.rack.model.stage import Canceller
from quietbore_sim.scan import Run, Scan, simulate_scan

RATE, OUTPUT_RATE = 4000, 500
RUNS = (Run(2, 100, tr=1.0, slices=14, gap=0.013),)
SETTINGS = GradientSettings()


def through_rack(scan: Scan, *, triggers: bool = True) -> tuple[Layout, Block]:
    layout = Layout(RATE, tuple(scan.names), tuple(range(len(scan.names))))
    events = [Event(Kind.TRIGGER, at, at) for at in scan.triggers.tolist() if triggers]
    rack = Pipeline([Canceller(layout, SETTINGS), Retract(layout)])
    return layout, rack.process(Block.of(0, scan.samples, events), final=True)


def decimate(samples: Samples) -> Samples:
    return Decimator(RATE, OUTPUT_RATE).process(Block.of(0, samples), final=True).samples


def accuracy(name: str, *, triggers: bool = True, pulse: bool = False, **options: object) -> None:
    scan = simulate_scan(seconds=40, ecg=False, runs=RUNS, pulse=pulse, rack=True, **options)  # type: ignore[arg-type]
    layout, block = through_rack(scan, triggers=triggers)
    corrected = LiveGradientRemover(layout, OUTPUT_RATE, SETTINGS).process(block, final=True)
    answer = decimate(scan.samples - scan.gradient)
    rack, host = (
        np.sqrt(np.mean((samples - answer)[20 * OUTPUT_RATE : 39 * OUTPUT_RATE] ** 2))
        for samples in (decimate(block.samples), corrected.samples)
    )
    print(f"{name:16} rack {rack:6.1f} uV, host {host:4.1f} uV")


if __name__ == "__main__":
    accuracy("steady")
    accuracy("no triggers", triggers=False)
    accuracy("clock 40 ppm off", clock_ppm=40)
    accuracy("a movement", movements=[25.3])
    accuracy("pulse artifact", pulse=True)
