"""`quietbore doctor`: a rack's self-test."""

import sys
from pathlib import Path

import click

from quietbore.cli import options

VERDICTS = {True: ("ok  ", "green"), False: ("FAIL", "red"), None: ("skip", "yellow")}


@click.command()
@click.option("--port", required=True, metavar="PORT", help="A serial port, or a pyserial URL.")
@options.seconds("--wait", "How long to wait for a trigger.", default=10)
@options.seconds("--soak", "How long the link must run without a loss.", default=10)
@click.option("--board", is_flag=True, help="Test the ULX3S alone, with nothing else wired.")
@click.option("--impedances", is_flag=True, help="Only measure the electrodes' impedances.")
@options.setup_file
def doctor(
    port: str, wait: float, soak: float, board: bool, impedances: bool, setup_file: Path | None
) -> None:
    """Test a connected rack. Exits with 1 if any check fails."""
    from quietbore.cli.display import say
    from quietbore.config.setup import load_setup
    from quietbore.rack import doctor as self_test
    from quietbore.rack.connection import Connection, open_port

    if board and impedances:
        raise click.UsageError("--board uses no ADC, so it cannot go with --impedances")
    setup, failed = load_setup(setup_file), False
    settings, channels = setup.rack, setup.channels
    with Connection(open_port(port)) as connection:
        if board:
            checks = self_test.examine_board(connection, settings, soak)
        elif impedances:
            checks = iter([self_test.impedances(connection, settings, channels, cap_needed=True)])
        else:
            checks = self_test.examine(
                connection,
                settings,
                wait,
                soak=soak,
                keep_stored=setup_file is None,
                channels=channels,
            )
        for check in checks:
            verdict, colour = VERDICTS[check.passed]
            say(f"{verdict} {check.name}", check.text, f"bold {colour}")
            failed |= check.passed is False
    sys.exit(int(failed))
