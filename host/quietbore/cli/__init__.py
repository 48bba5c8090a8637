"""The `quietbore` command. Each command imports what it needs when run, so --help is quick."""

import os
import sys
from typing import Annotated, NoReturn

import typer

import quietbore
from quietbore.cli.beats import beats
from quietbore.cli.build import build
from quietbore.cli.clean import clean
from quietbore.cli.defaults import defaults
from quietbore.cli.demo import demo
from quietbore.cli.doctor import doctor
from quietbore.cli.events import events
from quietbore.cli.flash import flash
from quietbore.cli.record import record
from quietbore.cli.simulate import simulate
from quietbore.util.errors import QuietboreError, explain

INTERRUPTED = 130

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in demo, clean, beats, events, defaults, record, simulate, build, flash, doctor:
    app.command()(command)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"quietbore {quietbore.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Clean EEG from inside an MR scanner. For research; not a medical device."""


def main() -> None:
    # The matrices are small: more threads only spin, and take the core that reads the rack.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        app(prog_name="quietbore")
    except (QuietboreError, OSError, MemoryError) as error:
        _fail(explain(error))
    except SystemExit as stop:
        if stop.code == INTERRUPTED:  # Typer's answer to Ctrl-C
            _fail("interrupted", INTERRUPTED)
        raise


def _fail(message: str, status: int = 1) -> NoReturn:
    from quietbore.cli.display import printable

    print(f"quietbore: {printable(message)}", file=sys.stderr)
    sys.exit(status)
