"""`quietbore demo`: a simulated scan through the whole chain."""

from pathlib import Path

import click

from quietbore.cli import options

DEFAULT_SECONDS = 45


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
    default=DEFAULT_SECONDS,
    metavar="S",
    help="Length of the scan. Each second takes about 10 MB of memory.",
)
@options.overwrite
def demo(folder: Path, seconds: float, overwrite: bool) -> None:
    """Record a simulated scan from the virtual rack, and compare it with the true EEG."""
    import multiprocessing

    from quietbore.cli.display import say, shell_word
    from quietbore.cli.recording import Job, record_rack
    from quietbore.cli.simulate import start_rack
    from quietbore.config.channels import ChannelSettings
    from quietbore.config.setup import Setup
    from quietbore.live.files import raw_path, recorded_paths
    from quietbore.pipeline.warm_up import warm_up
    from quietbore.util.atomic import check_free, write_atomic
    from quietbore_sim.comparison import Comparison
    from quietbore_sim.demo_picture import draw
    from quietbore_sim.demo_scan import demo_scan
    from quietbore_sim.rack.server import RackServer
    from quietbore_sim.rack.sources import ScanSource

    output, picture = folder / "scan.vhdr", folder / "before-and-after.png"
    spikes = folder / "spikes.tsv"
    folder.mkdir(parents=True, exist_ok=True)
    check_free([*recorded_paths(output), picture, spikes], overwrite=overwrite)
    # The first run compiles the host's kernels, which can go on while the rack is compiled.
    kernels = multiprocessing.get_context("spawn").Process(target=warm_up, daemon=True)
    kernels.start()
    subject = demo_scan(seconds)
    source = ScanSource(subject.scan)
    with start_rack(source) as rack, RackServer(rack, source, speed=None) as server:
        kernels.join()
        setup = Setup(ChannelSettings(source.names))
        record_rack(server.url, Job(output, setup, seconds, overwrite))

    comparison = Comparison(subject, output)
    for label, text in comparison.summary():
        say(label, text)
    draw(comparison, picture)
    write_atomic(spikes, subject.spike_table(), overwrite=overwrite)
    say("Picture", str(picture))
    say("Spike times", str(spikes))
    raw, offline, report = raw_path(output), folder / "offline.vhdr", folder / "report.html"
    raw_word, offline_word, report_word = map(shell_word, (raw, offline, report))
    say("Next, a report", f"quietbore clean {raw_word} -o {offline_word} --report {report_word}")
    say("Next, raw against cleaned", f"quietbore view {shell_word(output)}")
