"""Keeping the interpreter from holding a stream up."""

import contextlib
import gc
import sys
from collections.abc import Iterator

from quietbore.heap import reuse_freed_memory

SWITCH_SECONDS = 2e-4  # for which a busy thread may keep the stream's thread waiting


@contextlib.contextmanager
def promptly() -> Iterator[None]:
    reuse_freed_memory()
    before = sys.getswitchinterval()
    sys.setswitchinterval(SWITCH_SECONDS)
    gc.freeze()  # a full collection of the libraries' objects takes a tenth of a second
    try:
        yield
    finally:
        gc.unfreeze()
        sys.setswitchinterval(before)
