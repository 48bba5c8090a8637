"""Print the table in validation.md: what `pulse.keep_eeg` trades, on simulated subjects."""

import functools
import warnings

import mne
import numpy as np

import quietbore
from quietbore.core.diagnostics import BadSpan
from quietbore_sim.scan import simulate_scan
from quietbore_sim.scoring import score

SUBJECTS, SECONDS, RATE, ELECTRODES = 2, 65, 500, 32
VALUES = 0, 0.5, 0.8, 0.95, 1
KINDS = "evoked response", "temporal spike", "deep spike", "alpha burst"


def cleaned(scan, live, keep_eeg):
    with warnings.catch_warnings(action="ignore"), mne.use_log_level("error"):
        raw = quietbore.clean(scan.to_raw(), live=live, setup={"pulse.keep_eeg": keep_eeg})
    bad = [
        BadSpan(mark["description"], mark["onset"], mark["duration"])
        for mark in raw.annotations
        if mark["description"].startswith("BAD")
    ]
    return 1e6 * raw.get_data(scan.names).T, bad


def print_row(*cells):
    print(f"| {' | '.join(cells)} |", flush=True)


def main():
    options = {"seconds": SECONDS, "rate": RATE, "channels": ELECTRODES + 1, "runs": ()}
    scans = [simulate_scan(realistic=True, seed=seed, **options) for seed in range(SUBJECTS)]
    titles = "mode", "`keep_eeg`", "error, µV", "false events a minute", *KINDS
    print_row(*titles)
    print_row(*["---"] * len(titles))
    for mode in "offline", "live":
        for value in VALUES:
            clean = functools.partial(cleaned, live=mode == "live", keep_eeg=value)
            scores = [score(scan, clean, scan.events(KINDS)) for scan in scans]
            error, false, *bent = np.mean(
                [(s.error, s.false_per_minute, *s.distortion.values()) for s in scores], axis=0
            )
            print_row(
                mode, f"{value:g}", f"{error:.1f}", f"{false:.1f}", *(f"{x:.2f}" for x in bent)
            )


if __name__ == "__main__":
    main()
