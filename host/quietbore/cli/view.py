"""`quietbore view`: a finished recording as an EEG page, raw against cleaned."""

import contextlib
import re
from pathlib import Path

import click

from quietbore.cli import options
from quietbore.cli.signals import asked_to_stop
from quietbore.util.errors import QuietboreError


def _seconds(context: click.Context, option: click.Parameter, text: str | None) -> float | None:
    if text is None:
        return None
    if not re.fullmatch(r"(\d{1,6}:){0,2}\d{1,9}(\.\d*)?", text):
        raise click.BadParameter("give seconds, as in 83.5, or minutes and seconds, as in 1:23.5")
    return sum(float(part) * 60**place for place, part in enumerate(reversed(text.split(":"))))


@click.command()
@click.argument("file", type=options.PATH)
@click.option(
    "--raw",
    type=options.PATH,
    metavar="FILE",
    help="What it was cleaned from, if that is not beside it.",
)
@click.option("--at", callback=_seconds, metavar="TIME", help="Open here: 83.5, or 1:23.5.")
@options.listen
@click.option("--no-browser", is_flag=True, help="Only print the page's address.")
def view(file: Path, raw: Path | None, at: float | None, listen: int, no_browser: bool) -> None:
    """Read a recording in the browser, raw against cleaned, until Ctrl-C. No file is changed."""
    import threading
    import webbrowser

    from quietbore.cli.display import say
    from quietbore.viewer.files import FileFeed
    from quietbore.viewer.pair import open_pair
    from quietbore.viewer.server import PageServer

    pair = open_pair(file, raw)
    feed = FileFeed(pair, at)
    try:
        server = PageServer(feed, listen)
    except OSError as error:
        raise QuietboreError(
            f"cannot serve the page on port {listen}: {error.strerror}; give another with --listen"
        ) from error
    with contextlib.closing(server), asked_to_stop() as stop:
        for label, recording in ("Cleaned", pair.cleaned), ("Raw", pair.raw):
            if recording:
                say(label, str(recording.files[0]))
        for note in pair.notes:
            say("Note", note)
        say("Page", f"{server.url} (Ctrl-C ends it)")
        if not no_browser:  # some browsers' commands return only once they are closed
            threading.Thread(target=webbrowser.open, args=[server.url], daemon=True).start()
        stop.wait()
