"""Print the table in validation.md: each pulse method on simulated subjects.

Name some methods as arguments to measure only those.
"""

import sys

import numpy as np
from scipy import signal

from quietbore.artifacts.pulse import pulse_stages
from quietbore.config.pulse import PulseSettings
from quietbore.core.block import Block
from quietbore.core.events import Event, Kind
from quietbore.core.layout import Layout
from quietbore.core.stage import Pipeline
from quietbore_sim.scan import simulate_scan

METHODS = ("none", "auto", "average", "ica", "allen", "obs", "maglink")
SUBJECTS, SECONDS, RATE = 2, 62, 500
SCORED = slice(20 * RATE, 61 * RATE)  # Allen measured 41 s
# After its first period, Allen's method gives the same samples live and offline.
MODES = {"none": ["either"], "allen": ["either"], "obs": ["offline"]}
BANDS_HZ = ((0.8, 4), (4, 8), (8, 12), (12, 24))
EPOCH_SECONDS = 1.28
CHAINS = (("Fp1", "F3", "C3", "P3", "O1"), ("Fp2", "F4", "C4", "P4", "O2"))

HEADER = """\
| method | mode | error, µV | EEG gain | spike gain | alpha gain \
| 0.8-4 Hz | 4-8 Hz | 8-12 Hz | 12-24 Hz |
|{}""".format(" --- |" * 10)
PAPER = """\
| Allen's subjects, uncorrected | | | | | | +119% | +307% | +160% | +90% |
| Allen's subjects, his method | live | | | | | +35% | +78% | +19% | +25% |"""


def in_band(samples):
    band_pass = signal.butter(4, [1, 100], "band", fs=RATE, output="sos")
    return signal.sosfiltfilt(band_pass, samples[:, :19], axis=0)[SCORED]


def gain(output, wanted):
    return np.sum(output * wanted) / np.sum(wanted**2)


def band_amplitudes(scan, samples):
    """Allen's measure, shape (band, bipolar channel)."""
    chains = [[scan.names.index(name) for name in chain] for chain in CHAINS]
    bipolar = np.hstack([np.diff(samples[SCORED, chain]) for chain in chains])
    epoch = round(EPOCH_SECONDS * RATE)
    hertz, power = signal.welch(bipolar, RATE, "hann", epoch, noverlap=0, axis=0)
    hertz = hertz.round(1)  # the first bin is the paper's 0.8 Hz
    bands = [(hertz >= low) & (hertz < high) for low, high in BANDS_HZ]
    return np.array([np.sqrt(power[band]).mean(axis=0) for band in bands])


def probes(scan):
    """Spikes at T8, and bursts of alpha at O1 between them: each as (focus, samples)."""
    time = np.arange(SECONDS * RATE) / RATE
    period = 4.3
    since = time % period
    spikes = -80 * np.exp(-0.5 * ((since - 0.5) / 0.012) ** 2)
    alpha = 20 * np.exp(-0.5 * ((since - 2.6) / 0.4) ** 2) * np.sin(2 * np.pi * 10 * time)
    for name, wave in (("T8", spikes), ("O1", alpha)):
        focus = scan.names.index(name)
        distance = np.linalg.norm(scan.positions - scan.positions[focus], axis=1)
        yield focus, np.outer(wave, np.exp(-0.5 * (distance / 0.05) ** 2))


def cleaned(scan, samples, method, mode):
    layout = Layout(RATE, tuple(scan.names), tuple(range(19)), 19)
    beats = [Event(Kind.BEAT, beat * RATE, (beat + 0.09) * RATE) for beat in scan.beats]
    stages = Pipeline(pulse_stages(layout, PulseSettings(method=method), live=mode == "live"))
    return stages.process(Block.of(0, samples, beats), final=True).samples


def probe_gains(scan, output, method, mode):
    """A probe is measured as the difference that adding it makes, which leaves out the noise."""
    added = dict(probes(scan))
    passed = in_band(cleaned(scan, scan.samples + sum(added.values()), method, mode) - output)
    return [gain(passed[:, focus], in_band(probe)[:, focus]) for focus, probe in added.items()]


def row(scans, method, mode):
    outputs = [cleaned(scan, scan.samples, method, mode) for scan in scans]
    signals = np.hstack([in_band(output) for output in outputs])
    eeg = np.hstack([in_band(scan.clean) for scan in scans])
    gains = [gain(signals, eeg), *probe_gains(scans[0], outputs[0], method, mode)]
    rises = [
        band_amplitudes(scan, output) / band_amplitudes(scan, scan.clean) - 1
        for scan, output in zip(scans, outputs, strict=True)
    ]
    cells = [f"`{method}`", mode, f"{np.std(signals - eeg):.1f}"]
    cells += [f"{value:.2f}" for value in gains]
    cells += [f"{round(100 * rise):+d}%" for rise in np.median(np.hstack(rises), axis=1)]
    return f"| {' | '.join(cells)} |"


if __name__ == "__main__":
    scans = [
        simulate_scan(seconds=SECONDS, rate=RATE, runs=(), seed=seed) for seed in range(SUBJECTS)
    ]
    print(HEADER)
    for method in sys.argv[1:] or METHODS:
        for mode in MODES.get(method, ["live", "offline"]):
            print(row(scans, method, mode), flush=True)
    print(PAPER)
