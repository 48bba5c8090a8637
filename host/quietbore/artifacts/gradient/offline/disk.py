"""Whole recordings on disk, so that memory does not grow with their length."""

from __future__ import annotations

import mmap
import tempfile
import weakref
from collections.abc import Iterable

import numpy as np

from quietbore.core.block import Block
from quietbore.core.flags import FLAG_DTYPE
from quietbore.util.errors import QuietboreError

RESIDENT_BYTES = 64 << 20  # smaller maps stay in memory; more saves page faults, and costs memory

_maps: weakref.WeakSet[mmap.mmap] = weakref.WeakSet()


def store_on_disk(blocks: Iterable[Block], channels: int) -> Block:
    """Join blocks into one that is mapped from temporary files, which are deleted with it."""
    try:
        with tempfile.TemporaryFile() as samples, tempfile.TemporaryFile() as flags:
            # Plain writes report a full disk, where a write through the map would crash.
            for block in blocks:
                samples.write(np.ascontiguousarray(block.samples, np.float64).data)
                flags.write(block.flags.tobytes())
            samples.flush()
            flags.flush()
            maps = [mmap.mmap(file.fileno(), 0) for file in (samples, flags)]
            rows = np.frombuffer(maps[0], np.float64).reshape(-1, channels)
            _maps.add(maps[0])
            return Block(0, rows, np.frombuffer(maps[1], FLAG_DTYPE))
    except OSError as error:
        raise QuietboreError(
            f"cannot keep a scratch copy in {tempfile.gettempdir()}: {error.strerror}; "
            "set TMPDIR to a folder with more room"
        ) from error


def release_pages() -> None:
    """Drop the large maps' pages from memory. They are read from the files again if needed."""
    for mapped in list(_maps):
        if len(mapped) > RESIDENT_BYTES and hasattr(mmap, "MADV_DONTNEED"):
            mapped.madvise(mmap.MADV_DONTNEED)
