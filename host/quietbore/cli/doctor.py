"""`quietbore doctor`: a rack's self-test."""

from typing import Annotated

import typer

from quietbore.cli.options import Port, SetupFile, positive


def doctor(
    port: Port,
    wait: Annotated[
        float, typer.Option(metavar="S", callback=positive, help="How long to wait for a trigger.")
    ] = 10,
    setup_file: SetupFile = None,
) -> None:
    """Test a connected rack. Exits with 1 if any check fails."""
    from quietbore.cli.display import say
    from quietbore.config.setup import load_setup
    from quietbore.rack.connection import Connection, open_port
    from quietbore.rack.doctor import examine

    settings, failed = load_setup(setup_file).rack, False
    with Connection(open_port(port)) as connection:
        for check in examine(connection, settings, wait):
            verdict, colour = ("ok  ", "green") if check.passed else ("FAIL", "red")
            say(f"{verdict} {check.name}", check.text, f"bold {colour}")
            failed |= not check.passed
    raise typer.Exit(int(failed))
