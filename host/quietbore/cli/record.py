"""`quietbore record`: acquire from a rack or an amplifier."""

from dataclasses import replace
from pathlib import Path

import click

from quietbore.cli import options
from quietbore.util.runtime import prepare_processes


@click.command()
@options.output("OUT.vhdr", "The file to write.")
@click.option(
    "--from", "amplifier", metavar="ADDRESS", help="An amplifier: rda://HOST[:PORT] or lsl://NAME."
)
@click.option("--port", metavar="PORT", help="A rack: a serial port, or a pyserial URL.")
@click.option(
    "--synthetic", is_flag=True, help="Record the rack's built-in scan, which needs only the ULX3S."
)
@click.option("--names", metavar="A,B,...", help="Every channel's name, in order.")
@click.option(
    "--impedances", is_flag=True, help="Measure the rack's electrodes first, which takes 1.5 s."
)
@options.seconds("--seconds", "Stop after this long, not at Ctrl-C.")
@options.rate
@options.setup_file
@options.overwrite
@click.option("--lsl", is_flag=True, help="Stream on LSL, to this machine.")
@click.option("--rda", is_flag=True, help="Serve BrainVision RDA clients.")
@click.option("--monitor", is_flag=True, help="Serve a page to watch.")
@options.report
@options.json
def record(
    output: Path,
    amplifier: str | None,
    port: str | None,
    synthetic: bool,
    names: str | None,
    impedances: bool,
    seconds: float | None,
    rate: float | None,
    setup_file: Path | None,
    overwrite: bool,
    lsl: bool,
    rda: bool,
    monitor: bool,
    report: Path | None,
) -> None:
    """Record the cleaned stream to OUT.vhdr, and every raw sample to OUT_raw.vhdr."""
    if (amplifier is None) == (port is None):
        raise click.UsageError("give one of --from, for an amplifier, and --port, for a rack")
    if synthetic and port is None:
        raise click.UsageError("--synthetic is a rack's, so it needs --port")
    if impedances and (port is None or synthetic):
        raise click.UsageError("--impedances needs a rack's electrodes: --port, and no --synthetic")
    prepare_processes("quietbore.live.cleaner")
    from quietbore.cli.recording import Job, record_amplifier, record_rack
    from quietbore.config.setup import load_setup
    from quietbore.live.messages import Servers

    setup = load_setup(setup_file).at_rate(rate)
    if names is not None:
        listed = tuple(name.strip() for name in names.split(","))
        setup = replace(setup, channels=replace(setup.channels, names=listed))
    if synthetic:
        setup = replace(setup, rack=replace(setup.rack, input="synthetic"))
    job = Job(output, setup, seconds, overwrite, Servers(lsl, rda, monitor), report)
    if port is not None:
        record_rack(port, job, keep_stored=setup_file is None, impedances=impedances)
    elif amplifier is not None:
        record_amplifier(amplifier, job)
