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
    from quietbore.live.messages import Serve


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
    from quietbore.live.messages import Serve

    setup = load_setup(setup_file).at_rate(rate)
    record_from(port, output, setup, seconds, overwrite, Serve(lsl, rda, monitor), report)


def record_from(
    port: str,
    output: Path,
    setup: Setup,
    seconds: float | None,
    overwrite: bool,
    serve: Serve | None = None,
    report: Path | None = None,
) -> None:
    from quietbore.cli.display import print_summary, progress_bar, say
    from quietbore.io.recording import Recording
    from quietbore.live.files import raw_path, recorded_paths
    from quietbore.live.recorder import Recorder
    from quietbore.rack.connection import Connection, open_port
    from quietbore.util.atomic import check_free, write_whole

    reports = [report] if report else []
    check_free(reports, overwrite=overwrite)
    with Connection(open_port(port)) as connection:
        recorder = Recorder(connection, setup, output, overwrite, serve=serve, tell=say)
        with progress_bar("Recording", seconds) as progress, asked_to_stop() as stop:

            def carry_on(recorded: float) -> bool:
                progress(recorded)
                return not stop.is_set()

            diagnostics = recorder.run(seconds, carry_on)
    print_summary(diagnostics, recorder.seconds, recorded_paths(output))
    if recorder.failure:
        raise QuietboreError(f"the recording is cut short: {recorder.failure}")
    if report:
        from quietbore.report.page import report_page

        before, after = Recording.open(raw_path(output)), Recording.open(output)
        times = {"triggers": recorder.triggers, "beats": recorder.beats}
        page = report_page(output.name, before, after, diagnostics, setup, **times)
        write_whole(report, page, overwrite=overwrite)
        say("Report", str(report))
