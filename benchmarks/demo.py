"""How the demo's figures vary from one simulated subject to the next."""

import contextlib
import io
import tempfile
from pathlib import Path

import numpy as np

from quietbore.cli.demo import DEFAULT_SECONDS
from quietbore.cli.recording import Job, record_rack
from quietbore.config.channels import ChannelSettings
from quietbore.config.setup import Setup
from quietbore_sim.comparison import Comparison
from quietbore_sim.demo_scan import SPIKE_KINDS, demo_scan
from quietbore_sim.rack.mcu import start_mcu
from quietbore_sim.rack.modelled import ModelledCore
from quietbore_sim.rack.rack import VirtualRack
from quietbore_sim.rack.server import RackServer
from quietbore_sim.rack.sources import ScanSource

SEEDS = range(7)


def measure(seed: int) -> list[float]:
    subject = demo_scan(DEFAULT_SECONDS, seed)
    source = ScanSource(subject.scan)
    # The bit-exact model sends the gateware's samples, and sooner.
    parts = {"core": ModelledCore(), "mcu": start_mcu(False)}
    with (
        tempfile.TemporaryDirectory() as folder,
        VirtualRack(rate=source.rate, inputs=len(source.names), **parts) as rack,
        RackServer(rack, source, speed=None) as server,
        contextlib.redirect_stdout(io.StringIO()),
    ):
        output, setup = Path(folder, "scan.vhdr"), Setup(ChannelSettings(source.names))
        record_rack(server.url, Job(output, setup, DEFAULT_SECONDS, overwrite=False))
        found = Comparison(subject, output)
    kept = [found.spikes[kind].kept.mean() for kind in SPIKE_KINDS]
    return [found.error, found.false_per_minute, *kept, found.movement_marked, found.marked]


def show(name: object, row: list[float]) -> None:
    shares = " | ".join(f"{share:.0%}" for share in row[2:])
    print(f"| {name} | {row[0]:.1f} | {row[1]:.1f} | {shares} |", flush=True)


def main() -> None:
    columns = ["seed", "error, µV", "false events a minute"]
    columns += [*(f"{kind}s keep" for kind in SPIKE_KINDS), "movement marked", "time marked"]
    print(f"| {' | '.join(columns)} |\n{'| --- ' * len(columns)}|")
    rows = []
    for seed in SEEDS:
        rows.append(measure(seed))
        show(seed, rows[-1])
    show("median", np.median(rows, axis=0).tolist())


if __name__ == "__main__":
    main()
