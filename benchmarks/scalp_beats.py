"""Print the table of scalp beats in validation.md."""

import os
from pathlib import Path

import mne
import numpy as np

from quietbore.core.block import Block
from quietbore.core.events import standing_beats
from quietbore.core.layout import Layout
from quietbore.heartbeat.scalp.detector import ScalpBeatDetector
from quietbore_sim.scan import simulate_scan

DATA = Path(os.environ.get("QUIETBORE_DATA", Path(__file__).parents[2] / "shared" / "data"))
RATE, SECONDS, CHANNELS = 500, 60, 19
TOLERANCE_SECONDS = 0.15


def scalp_beats(samples, names):
    detector = ScalpBeatDetector(Layout(RATE, tuple(names), tuple(range(CHANNELS))))
    events = detector.process(Block.of(0, samples), final=True).events
    return np.array([beat.index for beat in standing_beats(events)]) / RATE


def row(tesla, heart_rate):
    scan = simulate_scan(
        seconds=SECONDS, rate=RATE, runs=(), heart_rate=heart_rate, field_tesla=tesla, seed=5
    )
    found = scalp_beats(scan.samples, scan.names)
    if not len(found):
        return f"| {tesla} T | {heart_rate} | 0% | | | |"
    lags = found[:, None] - scan.beats
    inside = (scan.beats > 0.5) & (scan.beats < SECONDS - 0.5)
    sensitivity = np.mean(np.abs(lags).min(axis=0)[inside] < TOLERANCE_SECONDS)
    late = lags[np.abs(lags) < TOLERANCE_SECONDS]
    return (
        f"| {tesla} T | {heart_rate} | {sensitivity:.1%} | {len(late) / len(found):.1%} "
        f"| {1000 * late.mean():.0f} | {1000 * late.std():.0f} |"
    )


def main():
    print("| field | beats a minute | sensitivity | precision | offset, ms | jitter, ms |")
    print("| --- | --- | --- | --- | --- | --- |")
    for tesla, heart_rate in ((3, 40), (3, 66), (3, 120), (3, 180), (1.5, 66), (7, 66)):
        print(row(tesla, heart_rate))
    for path in sorted((DATA / "eeg").glob("*.edf")):
        raw = mne.io.read_raw(path, verbose="error")
        found = scalp_beats(1e6 * raw.get_data().T, raw.ch_names)
        print(f"{path.name}: {len(found)} beats in {raw.duration:.0f} s outside the scanner")


if __name__ == "__main__":
    main()
