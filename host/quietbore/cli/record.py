"""`quietbore record`: acquire from a rack or an amplifier."""

from __future__ import annotations

from typing import Annotated

import typer

from quietbore.cli.options import Output, Overwrite, Rate, Report, SetupFile, positive
from quietbore.util.runtime import prepare_processes


def record(
    output: Output,
    amplifier: Annotated[
        str | None,
        typer.Option(
            "--from", metavar="ADDRESS", help="An amplifier: rda://HOST[:PORT] or lsl://NAME."
        ),
    ] = None,
    port: Annotated[
        str | None,
        typer.Option("--port", metavar="PORT", help="A rack: a serial port, or a pyserial URL."),
    ] = None,
    seconds: Annotated[
        float | None,
        typer.Option(metavar="S", callback=positive, help="Stop after this long, not at Ctrl-C."),
    ] = None,
    rate: Rate = None,
    setup_file: SetupFile = None,
    overwrite: Overwrite = False,
    lsl: Annotated[bool, typer.Option("--lsl", help="Stream on LSL, to this machine.")] = False,
    rda: Annotated[bool, typer.Option("--rda", help="Serve BrainVision RDA clients.")] = False,
    monitor: Annotated[bool, typer.Option("--monitor", help="Serve a page to watch.")] = False,
    report: Report = None,
) -> None:
    """Record the cleaned stream to OUT.vhdr, and every raw sample to OUT_raw.vhdr."""
    if (amplifier is None) == (port is None):
        raise typer.BadParameter("give one of --from, for an amplifier, and --port, for a rack")
    prepare_processes("quietbore.live.cleaner")
    from quietbore.cli.recording import Job, record_amplifier, record_rack
    from quietbore.config.setup import load_setup
    from quietbore.live.messages import Servers

    setup = load_setup(setup_file).at_rate(rate)
    job = Job(output, setup, seconds, overwrite, Servers(lsl, rda, monitor), report)
    if port is not None:
        record_rack(port, job)
    elif amplifier is not None:
        record_amplifier(amplifier, job)
