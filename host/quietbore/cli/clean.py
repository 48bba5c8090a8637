"""`quietbore clean`: a recording in, a cleaned recording out."""

from __future__ import annotations

import contextlib
import enum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from quietbore.cli.options import Output, Overwrite, Rate, Report, SetupFile

if TYPE_CHECKING:
    from quietbore.cleaning import Rack


class Engine(enum.StrEnum):
    MODEL = "model"
    GATEWARE = "gateware"


def clean(
    source: Annotated[Path, typer.Argument(metavar="IN", help="A recording that MNE can read.")],
    output: Output,
    live: Annotated[
        bool, typer.Option("--live", help="Use only past samples, as the rack would.")
    ] = False,
    engine: Annotated[
        Engine | None,
        typer.Option(help="The FPGA's bit-exact model, or its compiled design. Implies --live."),
    ] = None,
    rate: Rate = None,
    setup_file: SetupFile = None,
    overwrite: Overwrite = False,
    report: Report = None,
) -> None:
    """Remove the gradient and pulse artifacts from a recording."""
    from quietbore.cleaning import Cleaning, prepared
    from quietbore.cli.display import print_summary, progress_bar, say
    from quietbore.files.cleaned import CleanedWriter, cleaned_paths, whole_or_nothing
    from quietbore.files.recording import Recording
    from quietbore.files.whole import check_free, write_whole

    engine = engine or (Engine.MODEL if live else None)
    check_free([report] if report else [], overwrite=overwrite)
    recording, setup = prepared(source, setup_file, rate, live=bool(engine))
    seconds = recording.length / recording.rate
    with (
        whole_or_nothing(output, overwrite=overwrite, inputs=recording.files) as scratch,
        progress_bar(f"Cleaning {source.name}", seconds) as progress,
        contextlib.ExitStack() as resources,
    ):
        cleaning = Cleaning(recording, setup, _rack(engine, resources))
        date = recording.raw.info["meas_date"]
        with CleanedWriter(
            scratch, recording.names, cleaning.rate, units=recording.units, date=date
        ) as writer:
            for block in cleaning.blocks(progress):
                writer.write(block.samples)
            for annotation in recording.annotations():
                writer.annotate(*annotation)
            findings = cleaning.findings()
            writer.finish(findings, setup, input=source.name, live=bool(engine), engine=engine)
    print_summary(findings, seconds, cleaned_paths(output))
    if report:
        from quietbore.report.page import report_page

        triggers = [index / recording.rate for index in cleaning.triggers]
        times = {"triggers": triggers, "beats": cleaning.beats()}
        page = report_page(source.name, recording, Recording.open(output), findings, setup, **times)
        write_whole(report, page, overwrite=overwrite)
        say("Report", str(report))


def _rack(engine: Engine | None, resources: contextlib.ExitStack) -> Rack | None:
    from quietbore.cleaning import model_rack

    if engine is Engine.GATEWARE:
        from quietbore_sim.engine import GatewareEngine

        return lambda *settings: resources.enter_context(
            contextlib.closing(GatewareEngine(*settings))
        )
    return model_rack if engine else None
