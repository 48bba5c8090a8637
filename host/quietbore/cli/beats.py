"""`quietbore beats`: a recording in, a table of its heartbeats out."""

from __future__ import annotations

import itertools
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING

import click

from quietbore.cli import options
from quietbore.util.errors import QuietboreError

if TYPE_CHECKING:
    from quietbore.offline.heartbeats import Heartbeat

LONGEST_PAUSE_SECONDS = 5
EV2_CODE = "5"  # the default of pulse.maglink.code


@click.command()
@click.argument("path", type=options.PATH, metavar="IN", help="A recording that MNE can read.")
@options.output("OUT.tsv", "Or an .ev2, or .txt for times.")
@click.option(
    "--source",
    type=click.Choice(["ecg", "pulse", "scalp", "auto"]),
    default="ecg",
    help="The ECG, the finger pulse, the EEG, or the best at the time.",
)
@click.option("--channel", metavar="NAME", help="The channel, if its name does not tell.")
@options.setup_file
@options.overwrite
@options.ev2_seconds
def beats(
    path: Path,
    output: Path,
    source: str,
    channel: str | None,
    setup_file: Path | None,
    overwrite: bool,
    ev2_seconds: bool,
) -> None:
    """List a recording's heartbeats as a BIDS events table."""
    from quietbore.cli.display import progress_bar, say
    from quietbore.config.setup import load_setup
    from quietbore.io.events import Annotation, check_suffix, events_text
    from quietbore.io.recording import Recording
    from quietbore.offline.heartbeats import (
        PpgRecording,
        choose_heartbeats,
        find_channel,
        find_heartbeats,
    )
    from quietbore.util.atomic import check_free, write_atomic

    check_suffix(output)
    one_channel = source in ("ecg", "pulse")
    if channel is not None and not one_channel:
        raise QuietboreError(f"--channel goes with --source ecg or pulse, not {source}")
    check_free([output], overwrite=overwrite)
    ppg = source == "pulse"
    setup = load_setup(setup_file)
    recording = (PpgRecording if ppg else Recording).open(path, setup.channels, setup.input)
    column = find_channel(recording, channel, ppg=ppg) if one_channel else None
    seconds = recording.length / recording.rate
    with progress_bar(f"Reading {path.name}", seconds) as progress:
        if column is None:
            found, peak = choose_heartbeats(recording, setup, source, progress)
        else:
            found = find_heartbeats(recording, column, setup, ppg=ppg, progress=progress)
            peak = None
    text = _table(found)
    if output.suffix != ".tsv":
        events = (Annotation(EV2_CODE, beat.seconds) for beat in found)
        text, _ = events_text(output.suffix, events, recording.rate, ev2_seconds=ev2_seconds)
    write_atomic(output, text, overwrite=overwrite)

    if column is not None:
        say("Channel", recording.names[column])
    elif counts := Counter(beat.source for beat in found):
        say("Sources", ", ".join(f"{name} {count}" for name, count in counts.items()))
    say("Beats", f"{len(found)} in {seconds:.1f} s")
    if peak:
        delay, width = 1000 * peak.delay_seconds, 1000 * peak.width_seconds
        say("Field power", f"{peak.microvolts:.1f} uV at {delay:.0f} ms, {width:.0f} ms wide")
    for warning in recording.warnings + _pauses([beat.seconds for beat in found], seconds):
        say("Warning", warning)
    say("Wrote", str(output))


def _table(found: list[Heartbeat]) -> str:
    rows = (f"{beat.seconds:.4f}\t0\t{beat.source}\t{beat.quality}\n" for beat in found)
    return "onset\tduration\ttrial_type\tquality\n" + "".join(rows)


def _pauses(onsets: list[float], seconds: float) -> list[str]:
    return [
        f"No heartbeat shows from {first:.1f} s to {last:.1f} s. Look at the signal there: "
        "the sensor may have been off."
        for first, last in itertools.pairwise([0, *onsets, seconds])
        if last - first > LONGEST_PAUSE_SECONDS
    ]
