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
@options.setup_file
def doctor(port: str, wait: float, setup_file: Path | None) -> None:
    """Test a connected rack. Exits with 1 if any check fails."""
    from quietbore.cli.display import say
    from quietbore.config.setup import load_setup
    from quietbore.rack.connection import Connection, open_port
    from quietbore.rack.doctor import examine

    settings, failed = load_setup(setup_file).rack, False
    with Connection(open_port(port)) as connection:
        for check in examine(connection, settings, wait):
            verdict, colour = VERDICTS[check.passed]
            say(f"{verdict} {check.name}", check.text, f"bold {colour}")
            failed |= check.passed is False
    sys.exit(int(failed))
