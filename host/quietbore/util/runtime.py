"""Tuning the interpreter, and starting processes."""

import atexit
import contextlib
import ctypes
import gc
import multiprocessing
import os
import sys
from collections.abc import Iterator
from typing import Any

from quietbore.util.lazy import LIBRARIES

KEPT_BYTES = 32 << 20  # the most that glibc allows
_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8


def reuse_freed_memory() -> None:
    """By default glibc returns large arrays to the system, and each new one faults in again."""
    with contextlib.suppress(AttributeError, OSError, TypeError):  # another C library
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_MMAP_THRESHOLD, KEPT_BYTES)
        mallopt(_TRIM_THRESHOLD, 4 * KEPT_BYTES)
        mallopt(_ARENA_MAX, 1)  # or each thread would keep that much


def collect_less() -> None:
    """Spare a command the collector's passes over the libraries, as they load and at exit."""
    gc.set_threshold(*gc.get_threshold()[:2], 100)
    atexit.register(gc.freeze)


def process_context(module: str) -> Any:
    """A `multiprocessing` context with `module` and the libraries loaded.

    A plain fork is unsafe beside threads.
    """
    if sys.platform != "linux":  # Windows cannot fork, and macOS's libraries do not survive it
        return multiprocessing.get_context("spawn")
    multiprocessing.set_forkserver_preload([module, *LIBRARIES])
    return multiprocessing.get_context("forkserver")


def prepare_processes(module: str) -> None:
    """Start loading `module` on another core, without the libraries, for a process due at once."""
    if sys.platform == "linux":
        from multiprocessing import forkserver

        forkserver.set_forkserver_preload([module])
        forkserver.ensure_running()


def run_in_background() -> None:
    """Keep the calling thread's share of the cores, but let it wake without displacing another.

    Linux would give it the waker's core for a whole tick, of up to 4 ms.
    """
    if sys.platform == "linux":
        with contextlib.suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))


SWITCH_SECONDS = 2e-4  # for which a busy thread may keep the stream's thread waiting


@contextlib.contextmanager
def low_latency() -> Iterator[None]:
    """Within this, the allocator, the collector and other threads pause a stream less."""
    reuse_freed_memory()
    before = sys.getswitchinterval()
    sys.setswitchinterval(SWITCH_SECONDS)
    gc.freeze()  # a full collection of the libraries' objects takes a tenth of a second
    try:
        with _fine_timer():
            yield
    finally:
        gc.unfreeze()
        sys.setswitchinterval(before)


@contextlib.contextmanager
def _fine_timer() -> Iterator[None]:
    """Windows rounds each timeout up to 15.6 ms, unless it is asked for 1 ms."""
    with contextlib.ExitStack() as restore:
        if sys.platform == "win32":
            timer = ctypes.WinDLL("winmm")
            timer.timeBeginPeriod(1)
            restore.callback(timer.timeEndPeriod, 1)
        yield
