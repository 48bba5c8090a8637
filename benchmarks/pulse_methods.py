"""Print the table in docs/pulse.md: each pulse method on simulated subjects."""

import numpy as np
from scipy import signal

from quietbore.stages.block import Block, Event, Kind, Layout, Pipeline
from quietbore.stages.pulse import PulseSettings, pulse_stages
from quietbore_sim.scan import simulate_scan

RATE = 500
SCORED = slice(30 * RATE, -2 * RATE)


def in_band(samples):
    return signal.sosfiltfilt(signal.butter(4, [1, 100], "band", fs=RATE, output="sos"), samples, 0)


def measure(scan, method, live):
    layout = Layout(RATE, tuple(scan.names), tuple(range(19)), 19)
    beats = [Event(Kind.BEAT, beat * RATE, (beat + 0.09) * RATE) for beat in scan.beats]

    def cleaned(samples):
        stages = Pipeline(pulse_stages(layout, PulseSettings(method=method), live=live))
        return in_band(stages.process(Block.of(0, samples, beats), final=True).samples[:, :19])

    output, eeg = cleaned(scan.samples), in_band(scan.clean[:, :19])
    error = np.std((output - eeg)[SCORED])
    eeg_gain = np.sum((output * eeg)[SCORED]) / np.sum(eeg[SCORED] ** 2)

    # Spikes are measured as the difference that adding them makes, which leaves out the noise.
    time = np.arange(len(output)) / RATE
    wave = sum(-80 * np.exp(-0.5 * ((time - at) / 0.012) ** 2) for at in np.arange(33, 115, 7.3))
    focus = scan.names.index("T8")
    distance = np.linalg.norm(scan.positions - scan.positions[focus], axis=1)
    spikes = np.outer(wave, np.exp(-0.5 * (distance / 0.05) ** 2))
    passed, added = (cleaned(scan.samples + spikes) - output)[:, focus], in_band(spikes)[:, focus]
    return error, eeg_gain, passed @ added / (added @ added)


if __name__ == "__main__":
    scans = [simulate_scan(seconds=120, rate=RATE, runs=(), seed=seed) for seed in range(3)]
    for method in ("none", "average", "ica", "auto"):
        for live in (True, False):
            error, eeg, spike = np.mean([measure(scan, method, live) for scan in scans], axis=0)
            mode = "live" if live else "offline"
            print(f"| `{method}` | {mode} | {error:.1f} | {eeg:.2f} | {spike:.2f} |")
