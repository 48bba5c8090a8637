"""`quietbore record`: acquire from a rack."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from quietbore.cli.options import Output, Overwrite, Port, Rate, Report, SetupFile, positive
from quietbore.cli.signals import asked_to_stop
from quietbore.util.errors import QuietboreError

if TYPE_CHECKING:
    from quietbore.config.setup import Setup
    from quietbore.live.messages import Servers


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
    lsl: Annotated[bool, typer.Option("--lsl", help="Stream on LSL, to this machine.")] = False,
    rda: Annotated[bool, typer.Option("--rda", help="Serve BrainVision RDA clients.")] = False,
    monitor: Annotated[bool, typer.Option("--monitor", help="Serve a page to watch.")] = False,
    report: Report = None,
) -> None:
    """Record from a rack: the cleaned stream to OUT.vhdr, and every raw sample to OUT_raw.vhdr."""
    from quietbore.config.setup import load_setup
    from quietbore.live.messages import Servers

    setup = load_setup(setup_file).at_rate(rate)
    record_from(port, output, setup, seconds, overwrite, Servers(lsl, rda, monitor), report)


def record_from(
    port: str,
    output: Path,
    setup: Setup,
    seconds: float | None,
    overwrite: bool,
    servers: Servers | None = None,
    report: Path | None = None,
) -> None:
    """Record from the rack at `port`, and print the summary."""
    from quietbore.cli.display import print_summary, progress_bar, say
    from quietbore.io.recording import Recording
    from quietbore.live.files import raw_path, recorded_paths
    from quietbore.live.recorder import Recorder
    from quietbore.rack.connection import Connection, open_port
    from quietbore.sources.rack.source import RackSource
    from quietbore.util.atomic import check_free, write_atomic
    from quietbore.util.log import log_beside

    reports = [report] if report else []
    check_free([*recorded_paths(output), *reports], overwrite=overwrite)
    with log_beside(output), Connection(open_port(port)) as connection:
        source = RackSource(connection, setup)
        recorder = Recorder(source, setup, output, overwrite, servers=servers, notify=say)
        with progress_bar("Recording", seconds) as progress, asked_to_stop() as stop:

            def should_continue(recorded: float) -> bool:
                progress(recorded)
                return not stop.is_set()

            diagnostics = recorder.run(seconds, should_continue)
    print_summary(diagnostics, recorder.seconds, recorded_paths(output))
    if recorder.failure:
        raise QuietboreError(f"the recording is cut short: {recorder.failure}")
    if report:
        from quietbore.report.page import report_page

        before, after = Recording.open(raw_path(output)), Recording.open(output)
        times = {"triggers": recorder.triggers, "beats": recorder.beats}
        page = report_page(output.name, before, after, diagnostics, setup, **times)
        write_atomic(report, page, overwrite=overwrite)
        say("Report", str(report))
