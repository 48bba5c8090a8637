"""Print the table in validation.md: `quietbore clean` against MNE, and how it scales.

With no argument it measures simulated scans, and needs Linux and 3 GB in the temporary folder.
Given a BrainVision file and its scanner marker, it compares the two on that file alone.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import start

from quietbore.io.brainvision import BrainVisionWriter
from quietbore_sim.scan import VOLUME_MARKER, Run, simulate_scan

RATE, TR, LOOP_SECONDS, QUIET_SECONDS = 5000, 2, 60, 6
QUIETBORE = [sys.executable, "-c", "from quietbore.cli import main; main()"]

# Read, remove both artifacts, resample and write. MNE finds the heartbeats too.
MNE = """
import sys, mne
source, marker, output = sys.argv[1:]
mne.set_log_level("error")
raw = mne.io.read_raw(source, preload=True)
triggers = mne.events_from_annotations(raw, {marker: 1})[0][:, 0]
data = mne.preprocessing.GradientRemover(raw.get_data(), triggers).corrected
raw = mne.io.RawArray(data, raw.info).resample(500)
beats = mne.preprocessing.find_ecg_events(raw, ch_name="ECG")[0][:, 0] / 500
eeg = [name for name in raw.ch_names if name != "ECG"]
mne.preprocessing.apply_pca_obs(raw, eeg, qrs_times=beats, copy=False).save(output, overwrite=True)
"""


# The floor: no cleaning can take less.
READ_AND_DECIMATE = """
import sys
from pathlib import Path
from quietbore.dsp.decimate import Decimator
from quietbore.io.recording import Recording
recording = Recording.open(Path(sys.argv[1]))
decimator = Decimator(recording.rate, 500)
for block in recording.blocks():
    decimator.process(block)
"""


def write_scan(path, channels, seconds):
    """One run from QUIET_SECONDS to as long before the end, made by looping a simulated minute."""
    runs = [Run(0, LOOP_SECONDS // TR, tr=TR, slices=32)]
    scan = simulate_scan(
        seconds=LOOP_SECONDS, rate=RATE, channels=channels, runs=runs, realistic=True
    )
    quiet, loud = (each.astype(np.float32) for each in (scan.clean + scan.pulse, scan.samples))
    with BrainVisionWriter(path, scan.names, RATE, overwrite=True) as writer:
        for second in range(0, seconds, TR):
            scanning = QUIET_SECONDS <= second < seconds - QUIET_SECONDS
            writer.write((loud if scanning else quiet)[second % LOOP_SECONDS * RATE :][: TR * RATE])
            if scanning:
                writer.mark(*VOLUME_MARKER.split("/"), second * RATE)
        writer.sync()


def measure(*command):
    """The seconds that a whole process takes, and its peak memory in MB."""
    # A child starts with its parent's peak, so a small process goes between.
    watcher = (
        "import resource, subprocess, sys;"
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    began = time.perf_counter()
    kilobytes = subprocess.check_output([sys.executable, "-Sc", watcher, *map(str, command)])
    return time.perf_counter() - began, int(kilobytes) * 1024 / 1e6


def ours(source, folder):
    return measure(*QUIETBORE, "clean", source, "-o", folder / "out.vhdr", "--overwrite")


def floor(source):
    return f"{measure(sys.executable, '-c', READ_AND_DECIMATE, source)[0]:.1f} s"


def alone(name, source, folder):
    seconds, memory = ours(source, folder)
    print(f"| {name} | {seconds:.1f} s, {memory:.0f} MB | | | {floor(source)} |", flush=True)
    return seconds


def compare(name, source, marker, folder, repeats):
    theirs = [sys.executable, "-c", MNE, source, marker, folder / "out_raw.fif"]
    pairs = [(ours(source, folder), measure(*theirs)) for _ in range(repeats)]
    (seconds, memory), (their_seconds, their_memory) = np.median(pairs, axis=0)
    print(
        f"| {name} | {seconds:.1f} s, {memory:.0f} MB | {their_seconds:.1f} s, "
        f"{their_memory:.0f} MB | {their_seconds / seconds:.1f} | {floor(source)} |",
        flush=True,
    )


def main(folder):
    source = folder / "scan.vhdr"
    print("| recording at 5 kHz | Quietbore | MNE | times faster | floor |")
    print("| --- | --- | --- | --- | --- |")
    write_scan(source, 20, 168)
    ours(source, folder)  # the first run ever compiles the kernels
    if len(sys.argv) > 1:
        return compare(Path(sys.argv[1]).name, *sys.argv[1:], folder, 3)
    compare("20 channels, 168 s", source, VOLUME_MARKER, folder, 3)
    write_scan(source, 64, 600)
    compare("64 channels, 10 minutes", source, VOLUME_MARKER, folder, 1)
    times = []
    for channels, minutes in (64, 2), (64, 20), (256, 2):
        write_scan(source, channels, 60 * minutes)
        times.append(alone(f"{channels} channels, {minutes} minutes", source, folder))
    print(f"\nTen times the length takes {times[1] / times[0]:.1f} times as long.")
    print(f"Four times the channels take {times[2] / times[0]:.1f} times as long.")
    seconds = min(measure(*QUIETBORE, "--help")[0] - measure("true")[0] for _ in range(7))
    print(f"`quietbore --help` takes {seconds:.2f} s.\n")
    start.report()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
