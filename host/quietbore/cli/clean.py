"""`quietbore clean`: recordings in, cleaned recordings out."""

from __future__ import annotations

import enum
from pathlib import Path
from typing import Annotated

import typer

from quietbore.cli.options import Ev2Seconds, Overwrite, Rate, Report, SetupFile
from quietbore.util.errors import QuietboreError


class Engine(enum.StrEnum):
    MODEL = "model"
    GATEWARE = "gateware"


class Format(enum.StrEnum):
    VHDR = "vhdr"
    FIF = "fif"
    EDF = "edf"
    SET = "set"


def clean(
    sources: Annotated[
        list[Path], typer.Argument(metavar="IN...", help="Recordings, folders or a BIDS dataset.")
    ],
    output: Annotated[
        Path,
        typer.Option(
            "--output", "-o", metavar="OUT", help="A .vhdr, .fif, .edf or .set file, or a folder."
        ),
    ],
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
    jobs: Annotated[int, typer.Option(metavar="N", min=1, help="Recordings at a time.")] = 1,
    format: Annotated[
        Format | None, typer.Option(help="Of the files in a folder; vhdr by default.")
    ] = None,
    events: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Add markers: .ev2, a BIDS table or times.")
    ] = None,
    replace_events: Annotated[
        bool, typer.Option("--replace-events", help="Drop the recording's own markers for those.")
    ] = False,
    beats: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Use these heartbeats, and find none.")
    ] = None,
    ev2_seconds: Ev2Seconds = False,
    participants: Annotated[
        list[str] | None,
        typer.Option(
            "--participant-label",
            "--participant_label",
            metavar="LABEL...",
            help="Clean only these participants of a BIDS dataset.",
        ),
    ] = None,
) -> None:
    """Remove the gradient and pulse artifacts from recordings."""
    from quietbore.cli.signals import interrupted_by_kill
    from quietbore.cli.tasks import run_many, run_one
    from quietbore.io.readers.formats import is_study
    from quietbore.offline.task import Task

    if replace_events and not events:
        raise QuietboreError("--replace-events needs --events")
    if participants:
        # BIDS apps take several labels after one flag. All but the first arrive as inputs.
        more = [path for path in sources[1:] if not path.exists()]
        participants = [*participants, *map(str, more)]
        sources = [path for path in sources if path not in more]
    engine = engine or (Engine.MODEL if live else None)
    choices = engine, rate, setup_file, overwrite, report, events, replace_events, beats
    task = Task(sources[0], output, *choices, ev2_seconds)
    named_like_a_file = output.suffix.lstrip(".") in tuple(Format)
    # A folder in a format that only MNE knows is told from a study by the output's name.
    many = (
        bool(participants) or len(sources) > 1 or (is_study(sources[0]) and not named_like_a_file)
    )
    with interrupted_by_kill():
        if not many and (named_like_a_file or not (output.is_dir() or format)):
            if format and output.suffix != f".{format}":
                raise QuietboreError(f"--format is {format}, but the output is {output}")
            run_one(task)
        elif named_like_a_file and not output.is_dir():
            raise QuietboreError(f"with several recordings, -o must be a folder, not {output}")
        elif many and (events or beats):
            raise QuietboreError("--events and --beats go with one recording at a time")
        else:
            run_many(sources, task, f".{format or Format.VHDR}", jobs, participants or [])
