"""`quietbore clean`: recordings in, cleaned recordings out."""

from collections.abc import Sequence
from pathlib import Path

import click

from quietbore.cli import options
from quietbore.util.errors import QuietboreError

FORMATS = ("vhdr", "fif", "edf", "set")


@click.command()
@click.argument(
    "sources",
    type=options.PATH,
    nargs=-1,
    required=True,
    metavar="IN...",
    help="Recordings, folders or a BIDS dataset.",
)
@options.output("OUT", "A .vhdr, .fif, .edf or .set file, or a folder.")
@click.option("--live", is_flag=True, help="Use only past samples, as the rack would.")
@click.option(
    "--engine",
    type=click.Choice(["model", "gateware"]),
    help="The FPGA's bit-exact model, or its compiled design. Implies --live.",
)
@options.rate
@options.setup_file
@options.overwrite
@options.report
@options.json
@click.option(
    "--jobs", type=click.IntRange(min=1), default=1, metavar="N", help="Recordings at a time."
)
@click.option(
    "--format", type=click.Choice(FORMATS), help="Of the files in a folder; vhdr by default."
)
@click.option(
    "--events", type=options.PATH, metavar="FILE", help="Add markers: .ev2, a BIDS table or times."
)
@click.option("--replace-events", is_flag=True, help="Drop the recording's own markers for those.")
@click.option(
    "--beats", type=options.PATH, metavar="FILE", help="Use these heartbeats, and find none."
)
@options.ev2_seconds
@click.option(
    "--participant-label",
    "--participant_label",
    "participants",
    multiple=True,
    metavar="LABEL...",
    help="Clean only these participants of a BIDS dataset.",
)
def clean(
    sources: Sequence[Path],
    output: Path,
    live: bool,
    engine: str | None,
    rate: float | None,
    setup_file: Path | None,
    overwrite: bool,
    report: Path | None,
    jobs: int,
    format: str | None,
    events: Path | None,
    replace_events: bool,
    beats: Path | None,
    ev2_seconds: bool,
    participants: Sequence[str],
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
    engine = engine or ("model" if live else None)
    choices = engine, rate, setup_file, overwrite, report, events, replace_events, beats
    task = Task(sources[0], output, *choices, ev2_seconds)
    named_like_a_file = output.suffix.lstrip(".") in FORMATS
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
            run_many(sources, task, f".{format or 'vhdr'}", jobs, participants)
