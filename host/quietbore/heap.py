"""Keeping freed memory for the next block."""

import contextlib
import ctypes

KEPT_BYTES = 32 << 20  # the most that glibc allows
_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3


def reuse_freed_memory() -> None:
    """By default glibc returns large arrays to the system, and each new one faults in again."""
    with contextlib.suppress(AttributeError, OSError, TypeError):  # another C library
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_MMAP_THRESHOLD, KEPT_BYTES)
        mallopt(_TRIM_THRESHOLD, 4 * KEPT_BYTES)
