"""The demo's subject: a cap of 32 electrodes, spikes from three depths, and a head movement."""

from dataclasses import dataclass

import numpy as np

from quietbore_sim.scan import Scan, simulate_scan
from quietbore_sim.signals.events import Repeats

ELECTRODES = 32
SPIKE_KINDS = ("superficial spike", "temporal spike", "deep spike")
SPIKE_INTERVAL_SECONDS = (1.0, 1.8)  # It varies, so that they keep no time with the heart.
LEARNING_SECONDS = 20.0  # Left unscored, as in the benchmarks; or half of a short scan.
TYPICAL_SEED = 3  # Of those in benchmarks/demo.py, the one nearest to the medians.


@dataclass(frozen=True, eq=False)
class DemoScan:
    """A scan whose true EEG holds `spikes`, all of which come after `scored_from` seconds."""

    scan: Scan
    spikes: dict[str, Repeats]
    scored_from: float

    def peaks(self) -> list[tuple[float, str]]:
        """Each spike's peak in seconds, and its kind, in order of time."""
        return sorted(
            (float(start + np.abs(repeats.wave).max(axis=1).argmax()) / self.scan.rate, kind)
            for kind, repeats in self.spikes.items()
            for start in repeats.starts
        )

    def spike_table(self) -> str:
        """The peaks as a BIDS events table."""
        rows = (f"{seconds:.3f}\t0\t{kind}\n" for seconds, kind in self.peaks())
        return "onset\tduration\ttrial_type\n" + "".join(rows)


def demo_scan(seconds: float, seed: int = TYPICAL_SEED) -> DemoScan:
    """For 12 s or more. The head moves in the middle of the part that is scored."""
    start = min(LEARNING_SECONDS, seconds / 2)
    scan = simulate_scan(
        seconds=seconds,
        channels=ELECTRODES + 1,
        offset_microvolts=50_000,
        head_movements=[(start + seconds) / 2],
        realistic=True,
        rack=True,
        seed=seed,
    )
    intervals = np.random.default_rng(seed).uniform(*SPIKE_INTERVAL_SECONDS, round(seconds))
    onsets = start + np.cumsum(intervals) - intervals[0]
    onsets = onsets[onsets < seconds - 2]
    spikes = {
        kind: scan.repeats(kind, onsets[turn :: len(SPIKE_KINDS)].tolist())
        for turn, kind in enumerate(SPIKE_KINDS)
    }
    return DemoScan(scan.with_events(spikes), spikes, start)
