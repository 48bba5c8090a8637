"""`quietbore record`: acquire from a rack."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from quietbore.cli.options import Output, Overwrite, Port, Rate, SetupFile, positive
from quietbore.cli.signals import asked_to_stop

if TYPE_CHECKING:
    from quietbore.settings import Setup


def record(
    port: Port,
    output: Output,
    seconds: Annotated[
        float | None,
        typer.Option(metavar="S", callback=positive, help="Stop after this long, not at Ctrl-C."),
    ] = None,
    rate: Rate = None,
    setup_file: SetupFile = None,
    overwrite: Overwrite = False,
) -> None:
    """Record from a rack: the cleaned stream to OUT.vhdr, and every raw sample to OUT_raw.vhdr."""
    from quietbore.settings import load_setup

    record_from(port, output, load_setup(setup_file).at_rate(rate), seconds, overwrite)


def record_from(
    port: str, output: Path, setup: Setup, seconds: float | None, overwrite: bool
) -> None:
    from quietbore.cli.display import print_summary, progress_bar, say
    from quietbore.device.connection import Connection, open_port
    from quietbore.files.recorded import recorded_paths
    from quietbore.recorder import Recorder

    with Connection(open_port(port)) as connection:
        recorder = Recorder(connection, setup, output, overwrite)
        layout = recorder.layout
        say("Recording", f"{len(layout.names)} channels at {layout.rate:g} Hz; Ctrl-C ends it")
        with progress_bar("Recording", seconds) as progress, asked_to_stop() as stop:

            def carry_on(recorded: float) -> bool:
                progress(recorded)
                return not stop.is_set()

            findings = recorder.run(seconds, carry_on)
    print_summary(findings, recorder.seconds, recorded_paths(output))
