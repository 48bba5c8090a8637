"""`quietbore events`: a recording's markers as text."""

from pathlib import Path
from typing import Annotated

import typer

from quietbore.cli.options import Ev2Seconds, Overwrite, SetupFile


def events(
    path: Annotated[Path, typer.Argument(metavar="IN", help="A recording.")],
    output: Annotated[
        Path,
        typer.Option(
            "--output",
            "-o",
            metavar="OUT",
            help="A BIDS .tsv, a Neuroscan .ev2, or .txt for times.",
        ),
    ],
    ev2_seconds: Ev2Seconds = False,
    setup_file: SetupFile = None,
    overwrite: Overwrite = False,
) -> None:
    """Export a recording's markers, to mend them and give them to `clean --events`."""
    from quietbore.cli.display import say
    from quietbore.config.setup import load_setup
    from quietbore.io.events import check_suffix, events_text
    from quietbore.io.recording import Recording
    from quietbore.util.atomic import write_atomic

    check_suffix(output)
    setup = load_setup(setup_file)
    recording = Recording.open(path, setup.channels, setup.input)
    found = sorted([*recording.annotations(), *recording.code_events()], key=lambda e: e.onset)
    text, left_out = events_text(output.suffix, found, recording.rate, ev2_seconds=ev2_seconds)
    write_atomic(output, text, overwrite=overwrite)
    say("Events", str(len(found) - left_out))
    for warning in recording.warnings:
        say("Warning", warning)
    if left_out:
        say("Warning", f"An .ev2 holds only numbered events, so {left_out} others were left out.")
    say("Wrote", str(output))
