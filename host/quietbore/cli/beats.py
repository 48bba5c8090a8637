"""`quietbore beats`: a recording in, a table of its heartbeats out."""

from __future__ import annotations

import enum
import itertools
import tempfile
from pathlib import Path
from typing import Annotated

import typer

from quietbore.cli.options import Overwrite, SetupFile
from quietbore.errors import QuietboreError

LONGEST_PAUSE_SECONDS = 5


class Source(enum.StrEnum):
    ECG = "ecg"
    PULSE = "pulse"


def beats(
    path: Annotated[Path, typer.Argument(metavar="IN", help="A recording that MNE can read.")],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="OUT.tsv", help="The table to write.")
    ],
    source: Annotated[Source, typer.Option(help="The ECG, or the finger pulse.")] = Source.ECG,
    channel: Annotated[
        str | None, typer.Option(metavar="NAME", help="The channel, if its name does not tell.")
    ] = None,
    setup_file: SetupFile = None,
    overwrite: Overwrite = False,
) -> None:
    """List a recording's heartbeats as a BIDS events table."""
    from quietbore.cli.display import progress_bar, say
    from quietbore.files.brainvision import check_free
    from quietbore.files.recording import Recording
    from quietbore.heartbeats import PulseRecording, find_channel, find_heartbeats
    from quietbore.settings import load_setup

    if output.suffix != ".tsv":
        raise QuietboreError(f"the output's name must end in .tsv, and {output} does not")
    check_free([output], overwrite=overwrite)
    pulse = source is Source.PULSE
    setup = load_setup(setup_file)
    recording = (PulseRecording if pulse else Recording).open(path, setup.channels)
    column = find_channel(recording, channel, pulse=pulse)
    seconds = recording.length / recording.rate
    with progress_bar(f"Reading {path.name}", seconds) as progress:
        found = find_heartbeats(recording, column, setup, pulse=pulse, progress=progress)
    with tempfile.TemporaryDirectory(prefix=".quietbore-", dir=output.parent) as folder:
        scratch = Path(folder, output.name)
        scratch.write_text(_table(found, source), encoding="utf-8", newline="\n")
        check_free([output], overwrite=overwrite)
        scratch.replace(output)

    say("Channel", recording.names[column])
    say("Beats", f"{len(found)} in {seconds:.1f} s")
    for warning in recording.warnings + _pauses([onset for onset, _ in found], seconds):
        say("Warning", warning, "bold yellow")
    say("Wrote", str(output))


def _table(found: list[tuple[float, int]], source: Source) -> str:
    rows = (f"{onset:.4f}\t0\t{source}\t{quality}\n" for onset, quality in found)
    return "onset\tduration\ttrial_type\tquality\n" + "".join(rows)


def _pauses(onsets: list[float], seconds: float) -> list[str]:
    return [
        f"No heartbeat shows from {first:.1f} s to {last:.1f} s; the sensor may have been off."
        for first, last in itertools.pairwise([0, *onsets, seconds])
        if last - first > LONGEST_PAUSE_SECONDS
    ]
