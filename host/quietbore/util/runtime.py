"""Tuning the interpreter, and starting processes."""

import contextlib
import ctypes
import gc
import multiprocessing
import sys
from collections.abc import Iterator
from typing import Any

KEPT_BYTES = 32 << 20  # the most that glibc allows
_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3


def reuse_freed_memory() -> None:
    """By default glibc returns large arrays to the system, and each new one faults in again."""
    with contextlib.suppress(AttributeError, OSError, TypeError):  # another C library
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_MMAP_THRESHOLD, KEPT_BYTES)
        mallopt(_TRIM_THRESHOLD, 4 * KEPT_BYTES)


def process_context(module: str) -> Any:
    """A `multiprocessing` context with `module` loaded. A plain fork is unsafe beside threads."""
    if "forkserver" not in multiprocessing.get_all_start_methods():
        return multiprocessing.get_context("spawn")
    multiprocessing.set_forkserver_preload([module])
    return multiprocessing.get_context("forkserver")


SWITCH_SECONDS = 2e-4  # for which a busy thread may keep the stream's thread waiting


@contextlib.contextmanager
def low_latency() -> Iterator[None]:
    """Within this, the allocator, the collector and other threads pause a stream less."""
    reuse_freed_memory()
    before = sys.getswitchinterval()
    sys.setswitchinterval(SWITCH_SECONDS)
    gc.freeze()  # a full collection of the libraries' objects takes a tenth of a second
    try:
        yield
    finally:
        gc.unfreeze()
        sys.setswitchinterval(before)
