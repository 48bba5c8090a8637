"""Print the tables in validation.md: each pulse method on simulated subjects.

Name some methods as arguments to measure only those.
"""

import argparse
import warnings
from typing import NamedTuple

import mne
import numpy as np
from scipy import signal

import quietbore
from quietbore.core.diagnostics import BadSpan
from quietbore_sim.scan import simulate_scan
from quietbore_sim.scoring import Score, score
from quietbore_sim.signals.events import BRAIN_KINDS

SUBJECTS, SECONDS, RATE, ELECTRODES = 2, 105, 500, 32
START = 20  # seconds that are not scored; two rounds of events fit in the rest
PUMP, MOVEMENT, LOOPS = {"pump_microvolts": 15}, {"head_movements": (33, 58, 86)}, {"loops": 5}
SCENES = {
    "pulse": {},
    "pump": PUMP,
    "movement": MOVEMENT,
    "loops": LOOPS,
    "loops, pump, movement": LOOPS | PUMP | MOVEMENT,
}
BOTH = ("offline", "live")
CASES = (
    ("none", "pulse", ("offline",)),
    ("auto", "pulse", BOTH),
    ("average", "pulse", BOTH),
    ("loops", "loops", BOTH),
    ("surrogate", "pulse", BOTH),
    ("ica", "pulse", BOTH),
    ("maglink", "pulse", BOTH),
    ("allen", "pulse", BOTH),
    ("obs", "pulse", ("offline",)),
    ("auto", "pump", BOTH),
    ("auto", "movement", BOTH),
    ("auto", "loops", BOTH),
    ("auto", "loops, pump, movement", BOTH),
)

# Allen's measure, and his medians.
BANDS_HZ = ((0.8, 4), (4, 8), (8, 12), (12, 24))
EPOCH_SECONDS, MEASURED_SECONDS = 1.28, 41
CHAINS = (("Fp1", "F3", "C3", "P3", "O1"), ("Fp2", "F4", "C4", "P4", "O2"))
PAPER = (
    ("Allen's subjects, uncorrected", "", "+119%", "+307%", "+160%", "+90%"),
    ("Allen's subjects, his method", "live", "+35%", "+78%", "+19%", "+25%"),
)


class Result(NamedTuple):
    method: str
    scene: str
    mode: str
    scores: list[Score]  # one for each subject
    rises: np.ndarray  # by Allen's measure, for each band


def subjects(scene):
    options = {"seconds": SECONDS, "rate": RATE, "channels": ELECTRODES + 1, **SCENES[scene]}
    return [simulate_scan(runs=(), realistic=True, seed=n, **options) for n in range(SUBJECTS)]


def cleaned(scan, method, mode):
    """As a user would clean it: the beats are not given."""
    with warnings.catch_warnings(action="ignore"), mne.use_log_level("error"):
        raw = quietbore.clean(scan.to_raw(), live=mode == "live", setup={"pulse.method": method})
    bad = [
        BadSpan(mark["description"], mark["onset"], mark["duration"])
        for mark in raw.annotations
        if mark["description"].startswith("BAD")
    ]
    return 1e6 * raw.get_data(scan.names).T, bad


def band_amplitudes(scan, samples):
    """Allen's measure, shape (band, bipolar channel)."""
    measured = slice(START * RATE, (START + MEASURED_SECONDS) * RATE)
    chains = [[scan.names.index(name) for name in chain] for chain in CHAINS]
    bipolar = np.hstack([np.diff(samples[measured, chain]) for chain in chains])
    epoch = round(EPOCH_SECONDS * RATE)
    hertz, power = signal.welch(bipolar, RATE, "hann", epoch, noverlap=0, axis=0)
    hertz = hertz.round(1)  # the first bin is the paper's 0.8 Hz
    bands = [(hertz >= low) & (hertz < high) for low, high in BANDS_HZ]
    return np.array([np.sqrt(power[band]).mean(axis=0) for band in bands])


def measure(scans, method, scene, mode):
    rises = []

    def clean(scan):
        samples, bad = cleaned(scan, method, mode)
        if scan in scans:  # not the copy with events
            rises.append(band_amplitudes(scan, samples) / band_amplitudes(scan, scan.clean) - 1)
        return samples, bad

    scores = [
        score(scan, clean, scan.events(start=START, seed=number), start=START)
        for number, scan in enumerate(scans)
    ]
    return Result(f"`{method}`", scene, mode, scores, np.median(np.hstack(rises), axis=1))


def print_row(*cells):
    print(f"| {' | '.join(cells)} |", flush=True)


def print_header(*titles):
    print()
    print_row(*titles)
    print_row(*["---"] * len(titles))


def print_summary(result):
    error, distortion, false, marked = np.mean(
        [(s.error, s.mean_distortion, s.false_per_minute, s.marked) for s in result.scores], axis=0
    )
    print_row(*result[:3], f"{error:.1f}", f"{distortion:.2f}", f"{false:.1f}", f"{marked:.1%}")


def print_details(results):
    print_header("method", "scene", "mode", *BRAIN_KINDS)
    for result in results:
        means = [np.mean([s.distortion[kind] for s in result.scores]) for kind in BRAIN_KINDS]
        print_row(*result[:3], *(f"{mean:.2f}" for mean in means))
    print_header("method", "mode", *(f"{low}-{high} Hz" for low, high in BANDS_HZ))
    for method, scene, mode, _, rises in results:
        if scene == "pulse":
            print_row(method, mode, *(f"{round(100 * rise):+d}%" for rise in rises))
    for row in PAPER:
        print_row(*row)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("methods", nargs="*")
    known = dict.fromkeys(method for method, _, _ in CASES)
    methods = parser.parse_args().methods or known
    if unknown := [method for method in methods if method not in known]:
        parser.error(f"there is no method {unknown[0]!r}; choose from {', '.join(known)}")
    titles = ("error, µV", "distortion", "false events a minute", "marked")
    print_header("method", "scene", "mode", *titles)
    results = []
    for method, scene, modes in CASES:
        if method in methods:
            scans = subjects(scene)
            for mode in modes:
                results.append(measure(scans, method, scene, mode))
                print_summary(results[-1])
    print_details(results)


if __name__ == "__main__":
    main()
