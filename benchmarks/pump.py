"""Print what pump removal leaves, and what it does to brain events, as a Markdown table."""

import numpy as np

from quietbore.artifacts.pump import pump_stages
from quietbore.config.pump import PumpSettings
from quietbore.core.block import Block
from quietbore_sim.scan import simulate_scan
from quietbore_sim.scoring import score

CHANNELS, SEEDS, PUMP_MICROVOLTS = (8, 19, 32, 64), range(3), 13


def figures(channels, seed, live):
    scan = simulate_scan(
        seconds=60,
        rate=500,
        channels=channels,
        ecg=False,
        runs=(),
        realistic=True,
        pump_microvolts=PUMP_MICROVOLTS,
        seed=seed,
    )

    def clean(scan):
        """The stage meets the pulse artifact, which is then taken out exactly."""
        (stage,) = pump_stages(scan.layout, PumpSettings(), live=live)
        return stage.process(Block.of(0, scan.samples), final=True).samples - scan.pulse, []

    result = score(scan, clean, scan.events())
    distortions = list(result.distortion.values())
    return result.error, result.false_per_minute, np.mean(distortions), max(distortions)


def main():
    print("| channels | mode | error, µV | false events a minute | mean distortion | worst kind |")
    print("| --- | --- | --- | --- | --- | --- |")
    for channels in CHANNELS:
        for mode in "offline", "live":
            rows = [figures(channels, seed, mode == "live") for seed in SEEDS]
            error, false, mean, worst = np.mean(rows, axis=0)
            print(f"| {channels} | {mode} | {error:.1f} | {false:.1f} | {mean:.3f} | {worst:.3f} |")


if __name__ == "__main__":
    main()
