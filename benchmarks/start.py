"""Print how long the commands take to start, each beside its floor, in under two minutes.

It runs copies of the package as pip leaves one: with bytecode, and with no compiled kernel.
"""

import compileall
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import quietbore
from quietbore.io.brainvision import BrainVisionWriter
from quietbore_sim.rack.mcu import start_mcu
from quietbore_sim.rack.modelled import ModelledCore
from quietbore_sim.rack.rack import VirtualRack
from quietbore_sim.rack.server import RackServer
from quietbore_sim.rack.sources import ScanSource
from quietbore_sim.scan import VOLUME_MARKER, Run, simulate_scan

RATE, REPEATS = 5000, 3
QUIETBORE = [sys.executable, "-c", "from quietbore.cli import main; main()"]
IMPORTS = [sys.executable, "-c", "import numpy, scipy.fft"]


def install(folder, *, writable=True):
    """The environment in which a fresh copy runs, with an empty cache folder for the user."""
    source, package = Path(quietbore.__file__).parent, folder / "quietbore"
    shutil.copytree(source, package, ignore=shutil.ignore_patterns("__pycache__"))
    if writable:
        compileall.compile_dir(package, quiet=1)
    else:  # permissions would not stop root, but a file in the cache folder's place does
        for module in package.rglob("__init__.py"):
            module.with_name("__pycache__").touch()
    paths = os.pathsep.join(filter(None, [str(folder), os.environ.get("PYTHONPATH")]))
    ours = {"PYTHONPATH": paths, "XDG_CACHE_HOME": str(folder / "cache"), "NUMBA_CACHE_DIR": ""}
    return os.environ | ours


def write_scan(path, seconds):
    runs = [Run(1, seconds // 2 - 1, tr=2, slices=32)]
    scan = simulate_scan(seconds=max(seconds, 6), rate=RATE, channels=20, runs=runs)
    with BrainVisionWriter(path, scan.names, RATE) as writer:
        writer.write(scan.samples[: seconds * RATE])
        for sample in scan.triggers:
            writer.mark(*VOLUME_MARKER.split("/"), int(sample))
    return path


def run(command, environment, status=0):
    """Seconds by the clock and of CPU, and whether it said that it was compiling."""
    before, began = os.times(), time.perf_counter()
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    seconds, cpu = time.perf_counter() - began, sum(os.times()[2:4]) - sum(before[2:4])
    assert done.returncode == status, done.stderr
    return seconds, cpu, "Compiling" in done.stdout


def clean(source):
    return [*QUIETBORE, "clean", source, "-o", source.with_name("out.vhdr"), "--overwrite"]


def row(*cells):
    print("|", " | ".join(cells), "|", flush=True)


def first_run(name, source, environment):
    (first, first_cpu, told), (second, cpu, again) = (run(clean(source), environment) for _ in "12")
    assert told and not again
    more = f"{first - second:.1f} s more ({first_cpu - cpu:.1f} of CPU)"
    row(name, f"{first:.1f} s", f"{second:.1f} s, the second run", more)


def against_imports(name, command, environment, status=0):
    pairs = [(run(command, environment, status), run(IMPORTS, environment)) for _ in range(REPEATS)]
    (seconds, cpu, _), (floor, floor_cpu, _) = np.median(pairs, axis=0)
    ratio = f"{seconds / floor:.1f} times ({cpu / floor_cpu:.1f} in CPU)"
    row(name, f"{seconds:.2f} s", f"{floor:.2f} s, `{IMPORTS[-1]}`", ratio)


def record(name, folder, environment, *options):
    """From the command's start to the first sample in each file, from a rack in real time."""
    source = ScanSource(simulate_scan(seconds=6, rate=1000, channels=8, runs=[]))
    rack = VirtualRack(rate=1000, inputs=8, core=ModelledCore(), mcu=start_mcu(False))
    folder, floor = Path(tempfile.mkdtemp(dir=folder)), run(IMPORTS, environment)[0]
    (setup := folder / "setup.toml").write_text("[stream]\nrda_port = 0\n")
    with RackServer(rack, source, speed=1) as server:
        command = [*QUIETBORE, "record", "--port", server.url, "-o", folder / "a.vhdr"]
        command += ["--seconds", "2", "--setup", setup, *options]
        times, began = [], time.perf_counter()
        with subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL) as host:
            for path in folder / "a_raw.eeg", folder / "a.eeg":
                while host.poll() is None and not (path.exists() and path.stat().st_size):
                    time.sleep(0.01)
                times.append(time.perf_counter() - began)
    assert host.returncode == 0 and "BAD_missing" not in (folder / "a.vmrk").read_text("utf-8")
    row(name, f"{times[0]:.2f} s", f"{floor:.2f} s, likewise", f"cleaned from {times[1]:.1f} s")


def main(folder):
    scan, tiny = write_scan(folder / "scan.vhdr", 40), write_scan(folder / "tiny.vhdr", 4)
    (bad := folder / "bad.vhdr").write_bytes(tiny.read_bytes().replace(b"Ch2=", b"Ch99="))
    row("start", "takes", "floor", "which is")
    row(*["---"] * 4)
    usual = install(folder / "usual")
    first_run("the first `clean`, of 40 s", scan, usual)
    first_run(
        "the same, read-only and with no bytecode", scan, install(folder / "fixed", writable=False)
    )
    against_imports("`clean`, 20 channels for 4 s", clean(tiny), usual)
    against_imports("refusing a bad header", clean(bad), usual, status=1)
    fresh = install(folder / "fresh")
    record("the first `record`, to its first raw sample on disk", folder, fresh)
    record("the second", folder, fresh)
    record("the same with `--rda`", folder, fresh, "--rda")


def report():
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))


if __name__ == "__main__":
    report()
