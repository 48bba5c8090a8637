"""`quietbore events`: a recording's markers as text."""

from pathlib import Path

import click

from quietbore.cli import options


@click.command()
@click.argument("path", type=options.PATH, metavar="IN", help="A recording.")
@options.output("OUT", "A BIDS .tsv, a Neuroscan .ev2, or .txt for times.")
@options.ev2_seconds
@options.setup_file
@options.overwrite
def events(
    path: Path, output: Path, ev2_seconds: bool, setup_file: Path | None, overwrite: bool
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
