"""`quietbore demo`: a simulated scan through the whole chain."""

from pathlib import Path

import click

from quietbore.cli import options


@click.command()
@click.option(
    "--output",
    "-o",
    "folder",
    type=options.PATH,
    default="quietbore-demo",
    metavar="DIR",
    help="The folder to write to.",
)
@click.option(
    "--seconds",
    type=click.FloatRange(12, 600),
    callback=options.positive,
    default=30,
    metavar="S",
    help="Length of the scan.",
)
@options.overwrite
def demo(folder: Path, seconds: float, overwrite: bool) -> None:
    """Record a simulated scan from the virtual rack, and compare it with the true EEG."""
    import multiprocessing

    from quietbore.cli.display import say
    from quietbore.cli.recording import Job, record_rack
    from quietbore.cli.simulate import start_rack
    from quietbore.config.channels import ChannelSettings
    from quietbore.config.setup import Setup
    from quietbore.live.files import recorded_paths
    from quietbore.pipeline.warm_up import warm_up
    from quietbore.util.atomic import check_free
    from quietbore_sim.comparison import Comparison
    from quietbore_sim.rack.server import RackServer
    from quietbore_sim.rack.sources import ScanSource
    from quietbore_sim.scan import simulate_scan

    output, picture = folder / "scan.vhdr", folder / "before-and-after.png"
    folder.mkdir(parents=True, exist_ok=True)
    check_free([*recorded_paths(output), picture], overwrite=overwrite)
    # The first run compiles the host's kernels, which can go on while the rack is compiled.
    kernels = multiprocessing.get_context("spawn").Process(target=warm_up, daemon=True)
    kernels.start()
    scan = simulate_scan(
        seconds=seconds, channels=16, offset_microvolts=50_000, realistic=True, rack=True
    )
    source = ScanSource(scan)
    with start_rack(source) as rack, RackServer(rack, source, speed=None) as server:
        kernels.join()
        setup = Setup(ChannelSettings(source.names))
        record_rack(server.url, Job(output, setup, seconds, overwrite))

    comparison = Comparison(scan, output)
    say("Against the true EEG", comparison.summary())
    comparison.plot(picture)
    say("Picture", str(picture))
