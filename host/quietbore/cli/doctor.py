"""`quietbore doctor`: a rack's self-test."""

import sys
from pathlib import Path

import click

from quietbore.cli import options

VERDICTS = {True: ("ok  ", "green"), False: ("FAIL", "red"), None: ("skip", "yellow")}


@click.command()
@click.option("--port", required=True, metavar="PORT", help="A serial port, or a pyserial URL.")
@click.option(
    "--wait",
    type=float,
    callback=options.positive,
    default=10,
    metavar="S",
    help="How long to wait for a trigger.",
)
@click.option(
    "--soak",
    type=float,
    callback=options.positive,
    default=10,
    metavar="S",
    help="How long the link must run without a loss.",
)
@click.option("--board", is_flag=True, help="Test the ULX3S alone, with nothing else wired.")
@options.setup_file
def doctor(port: str, wait: float, soak: float, board: bool, setup_file: Path | None) -> None:
    """Test a connected rack. Exits with 1 if any check fails."""
    from quietbore.cli.display import say
    from quietbore.config.setup import load_setup
    from quietbore.rack.connection import Connection, open_port
    from quietbore.rack.doctor import examine, examine_board

    settings, failed = load_setup(setup_file).rack, False
    with Connection(open_port(port)) as connection:
        if board:
            checks = examine_board(connection, settings, soak)
        else:
            checks = examine(connection, settings, wait, soak=soak, keep_stored=setup_file is None)
        for check in checks:
            verdict, colour = VERDICTS[check.passed]
            say(f"{verdict} {check.name}", check.text, f"bold {colour}")
            failed |= check.passed is False
    sys.exit(int(failed))
