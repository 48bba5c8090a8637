"""The `quietbore` command. Each command imports what it needs when run, so --help is quick."""

import contextlib
import logging
import os
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NoReturn

import click

from quietbore.cli.beats import beats
from quietbore.cli.build import build
from quietbore.cli.clean import clean
from quietbore.cli.defaults import defaults
from quietbore.cli.demo import demo
from quietbore.cli.doctor import doctor
from quietbore.cli.events import events
from quietbore.cli.flash import flash, ft232h, udev_rules
from quietbore.cli.import_maglink import import_maglink
from quietbore.cli.record import record
from quietbore.cli.simulate import simulate
from quietbore.cli.streams import safe_output
from quietbore.cli.view import view
from quietbore.util.errors import QuietboreError, explain
from quietbore.util.log import log_to
from quietbore.util.runtime import collect_less

INTERRUPTED = 130
EXPLAINED = (QuietboreError, OSError, MemoryError)  # any other is a bug, and shows its traceback

logger = logging.getLogger(__name__)


class _Commands(click.Group):
    def list_commands(self, context: click.Context) -> list[str]:
        return list(self.commands)  # in the order of use, not of the alphabet

    def invoke(self, context: click.Context) -> Any:
        try:
            return super().invoke(context)
        except KeyboardInterrupt:  # Click would exit with 1, which here means bad input
            _fail("interrupted", INTERRUPTED)


def _set_verbose(context: click.Context, option: click.Parameter, asked: bool) -> None:
    if asked:
        context.ensure_object(threading.Event).set()


_verbose = click.option(
    "--verbose",
    "-v",
    is_flag=True,
    expose_value=False,
    callback=_set_verbose,
    help="Print the traceback of each failure.",
)


@click.group(
    cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "show_default": True}
)
@click.version_option(
    package_name="quietbore", message="quietbore %(version)s", help="Print the version."
)
@_verbose
def app() -> None:
    """Clean EEG from inside an MR scanner. For research; not a medical device."""


for command in (
    *(demo, clean, view, beats, events, defaults, import_maglink),
    *(record, simulate, build, udev_rules, ft232h, flash, doctor),
):
    app.add_command(_verbose(command))  # so that -v may follow the command's name as well


@safe_output()
def main() -> None:
    # The matrices are small: more threads only spin, and take the core that reads the rack.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    collect_less()
    try:
        with _printed_log() as verbose:
            app(prog_name="quietbore", obj=verbose)
    except EXPLAINED as error:
        _fail(explain(error))


@contextlib.contextmanager
def _printed_log() -> Iterator[threading.Event]:
    """Print the log, and a fatal error's traceback, once the event that this gives is set."""
    verbose = threading.Event()
    # On a thread of its own, since a terminal that is paused must not pause a recording.
    with (
        ThreadPoolExecutor(1, "log") as printer,
        log_to(lambda text: verbose.is_set() and printer.submit(_print_lines, text)),
    ):
        try:
            yield verbose
        except EXPLAINED:
            logger.exception("The command failed")
            raise


def _print_lines(text: str) -> None:
    from quietbore.util.text import printable

    print("\n".join(map(printable, text.split("\n"))), file=sys.stderr)


def _fail(message: str, status: int = 1) -> NoReturn:
    from quietbore.util.text import printable

    print(f"quietbore: {printable(message)}", file=sys.stderr)
    sys.exit(status)
