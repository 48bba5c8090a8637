"""Ending a command that runs until it is told to stop."""

import _thread
import contextlib
import signal
import threading
from collections.abc import Callable, Iterable, Iterator

from quietbore.util.stopping import ConsoleHandler, stop_signals


@contextlib.contextmanager
def asked_to_stop() -> Iterator[threading.Event]:
    """Turn Ctrl-C, `kill` and a closed terminal into a request, which cuts no write in half."""
    asked = threading.Event()

    def ask() -> None:
        # A handler can interrupt code that holds the event's lock, itself included.
        _thread.start_new_thread(asked.set, ())

    with (
        _handled([signal.SIGINT, *stop_signals()], ask),
        # On Windows no signal's handler runs while the main thread waits for the event.
        ConsoleHandler(on_close=asked.set, on_key=asked.set).installed(),
    ):
        yield asked


@contextlib.contextmanager
def interrupted_by_kill() -> Iterator[None]:
    """Take `kill` and a closed terminal as Ctrl-C, so that scratch files are removed."""
    interrupted = False

    def interrupt() -> None:
        nonlocal interrupted
        if not interrupted:  # a closed terminal signals twice, and must not cut the removal short
            interrupted = True
            raise KeyboardInterrupt

    console = ConsoleHandler(lambda: _thread.interrupt_main(signal.SIGTERM), on_key=lambda: None)
    with _handled(stop_signals(), interrupt), console.installed():
        yield


@contextlib.contextmanager
def _handled(numbers: Iterable[signal.Signals], handle: Callable[[], None]) -> Iterator[None]:
    with contextlib.ExitStack() as restore:
        for number in numbers:
            restore.callback(signal.signal, number, signal.signal(number, lambda *_: handle()))
        yield
