"""The `quietbore` command. Each command imports what it needs when run, so --help is quick."""

import contextlib
import functools
import inspect
import logging
import os
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Annotated, Any, NoReturn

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
from quietbore.cli.import_maglink import import_maglink
from quietbore.cli.record import record
from quietbore.cli.simulate import simulate
from quietbore.cli.streams import safe_output
from quietbore.util.errors import QuietboreError, explain
from quietbore.util.log import log_to
from quietbore.util.runtime import collect_less

INTERRUPTED = 130
EXPLAINED = (QuietboreError, OSError, MemoryError)  # any other is a bug, and shows its traceback

logger = logging.getLogger(__name__)


def _set_verbose(context: typer.Context, asked: bool) -> None:
    if asked:
        context.ensure_object(threading.Event).set()


Verbose = Annotated[
    bool,
    typer.Option(
        "--verbose", "-v", callback=_set_verbose, help="Print the traceback of each failure."
    ),
]


def _with_verbose(command: Callable[..., None]) -> Callable[..., None]:
    """`command` with one more option, so that -v may follow its name as well."""

    @functools.wraps(command)
    def run(*, verbose: bool, **options: Any) -> None:
        command(**options)

    own = inspect.signature(command, eval_str=True).parameters.values()
    added = inspect.Parameter(
        "verbose", inspect.Parameter.KEYWORD_ONLY, default=False, annotation=Verbose
    )
    vars(run)["__signature__"] = inspect.Signature([*own, added])
    return run


app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    *(demo, clean, beats, events, defaults, import_maglink),
    *(record, simulate, build, flash, doctor),
):
    app.command()(_with_verbose(command))


def _print_version(asked: bool) -> None:
    if asked:
        print(f"quietbore {quietbore.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
    verbose: Verbose = False,
) -> None:
    """Clean EEG from inside an MR scanner. For research; not a medical device."""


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
    except SystemExit as stop:
        if stop.code == INTERRUPTED:  # Typer's answer to Ctrl-C
            _fail("interrupted", INTERRUPTED)
        raise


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
    from quietbore.cli.display import printable

    print("\n".join(map(printable, text.split("\n"))), file=sys.stderr)


def _fail(message: str, status: int = 1) -> NoReturn:
    from quietbore.cli.display import printable

    print(f"quietbore: {printable(message)}", file=sys.stderr)
    sys.exit(status)
