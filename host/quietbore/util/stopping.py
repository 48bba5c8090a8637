"""The ways in which each system asks a program to end."""

import contextlib
import ctypes
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator

CTRL_CLOSE_EVENT = 2  # below it are Ctrl-C and Ctrl-Break; above it, logging off and shutting down
HOLD_SECONDS = 30.0  # longer than Windows waits for a handler


def stop_signals() -> list[signal.Signals]:
    """`kill`, a closed terminal and Ctrl-Break, less any that is ignored, as under `nohup`."""
    known = [getattr(signal, name, None) for name in ("SIGTERM", "SIGHUP", "SIGBREAK")]
    return [number for number in known if number and signal.getsignal(number) != signal.SIG_IGN]


class ConsoleHandler:
    """Takes the events of a Windows console, which calls it on a thread of its own."""

    def __init__(self, on_close: Callable[[], object], on_key: Callable[[], object]) -> None:
        self._on_close, self._on_key = on_close, on_key
        self._closed = threading.Event()

    def __call__(self, event: int) -> bool:
        if event < CTRL_CLOSE_EVENT:
            self._on_key()
            return False  # it goes on to become a signal
        self._closed.set()
        self._on_close()
        time.sleep(HOLD_SECONDS)  # Windows ends the process as soon as this returns
        return True

    @contextlib.contextmanager
    def installed(self) -> Iterator[None]:
        """On other systems, this does nothing."""
        with contextlib.ExitStack() as restore:
            if sys.platform == "win32":
                callback = ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_uint)(self)
                install = ctypes.WinDLL("kernel32").SetConsoleCtrlHandler
                install(callback, True)
                # Removing a handler can wait for it to return.
                restore.callback(lambda: self._closed.is_set() or install(callback, False))
            yield
