"""Print the table in validation.md: whether the quality figures rank as the truth does.

Give the seeds to use; by default, those of the table.
"""

import sys
import warnings

import mne
import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.stats import spearmanr

import quietbore
from quietbore.core.diagnostics import BadSpan, Diagnostics
from quietbore.quality.figures import QualityMeter
from quietbore.report.verdict import judge
from quietbore_sim.scan import Run, simulate_scan
from quietbore_sim.scoring import score

SEEDS = 31, 32, 33
SECONDS, RATE = 120, 500
PULSE = [
    (channels, field, method)
    for channels in (9, 33)
    for field in (1.5, 3, 7)
    for method in ("auto", "average", "obs", "none")
]
GRADIENT = [(wander, volumes) for wander in (0, 0.003, 0.01, 0.03, 0.1) for volumes in (15, 31)]


def cleaned(scan, setup):
    """The true error, and what Quietbore says of the same output."""
    with warnings.catch_warnings(action="ignore"), mne.use_log_level("error"):
        raw, details = quietbore.clean(scan.to_raw(), setup=setup, return_details=True)
    bad = [
        BadSpan(mark["description"], mark["onset"], mark["duration"])
        for mark in raw.annotations
        if mark["description"].startswith("BAD")
    ]
    output = 1e6 * raw.get_data(scan.names).T
    error = score(scan, lambda _: (output, bad), start=4).error
    return error, details.decisions["quality"]["whole"], judge(Diagnostics(details.decisions))


def pulse_rows(seed):
    for channels, field, method in PULSE:
        options = {"channels": channels, "field_tesla": field, "runs": (), "seed": seed}
        scan = simulate_scan(seconds=SECONDS, rate=RATE, realistic=True, **options)
        error, figures, verdict = cleaned(scan, {"pulse.method": method})
        yield error, figures["heartbeat"], verdict.level


def gradient_rows(seed):
    """Plain averaging of an artifact whose size wanders. Quietbore follows that, or marks it."""
    options = {"runs": (Run(0),), "pulse": False, "ecg": False, "seed": seed}
    scan = simulate_scan(seconds=60, rate=RATE, channels=8, realistic=True, **options)
    found = Diagnostics({"runs": [{"start_s": 0, "volumes": 60, "tr_s": 1}]})
    rng, times = np.random.default_rng(seed), np.arange(len(scan.clean))[:, None] / RATE
    for wander, volumes in GRADIENT:
        wave = np.sin(2 * np.pi * rng.uniform(0.02, 0.2, 8) * times + rng.uniform(0, 7, 8))
        raw = scan.clean + scan.gradient * (1 + wander * wave)
        template = uniform_filter1d(raw.reshape(60, RATE, 8), volumes, axis=0)
        output = raw - template.reshape(raw.shape)
        meter = QualityMeter(RATE, RATE, range(8))
        meter.add(output)
        figures = meter.figures(found, [], lambda first, stop, raw=raw: raw[first:stop])
        error = score(scan, lambda _, output=output: (output, []), start=4).error
        yield error, figures["whole"]["gradient"], None


def main(seeds):
    print("| artifact | cleanings | true error, µV | rank correlation | pairs in the right order |")
    print("| --- | --- | --- | --- | --- |")
    levels = {}
    for name, rows in ("gradient", gradient_rows), ("pulse", pulse_rows):
        found = [row for seed in seeds for row in rows(seed)]
        for error, _, level in found:
            levels.setdefault(level, []).append(error)
        pairs = np.array([(error, left["excess_microvolts"]) for error, left, _ in found if left])
        errors, figures = pairs.T
        far_apart = errors[:, None] > 2 * errors
        right = (figures[:, None] > figures)[far_apart].mean()
        print(
            f"| {name} | {len(pairs)} of {len(found)} | {errors.min():.1f} to {errors.max():.0f} "
            f"| {spearmanr(errors, figures).statistic:.2f} | {right:.0%} |"
        )
    for level in "good", "check", "poor":
        least, median, most = np.nanquantile(levels[level], [0, 0.5, 1])
        print(f"{level}: {len(levels[level])}, true error {median:.1f} ({least:.1f} to {most:.1f})")


if __name__ == "__main__":
    main([int(seed) for seed in sys.argv[1:]] or SEEDS)
