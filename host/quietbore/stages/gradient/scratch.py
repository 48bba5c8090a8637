"""Whole recordings on disk, so that memory does not grow with their length."""

from __future__ import annotations

import tempfile
from collections.abc import Iterable

import numpy as np

from quietbore.errors import QuietboreError
from quietbore.stages.block import Block


def spool(blocks: Iterable[Block], channels: int) -> Block:
    """Consecutive blocks as one, mapped from nameless files that go when it does."""
    try:
        with tempfile.TemporaryFile() as samples, tempfile.TemporaryFile() as flags:
            # Plain writes report a full disk, where a write through the map would crash.
            for block in blocks:
                samples.write(block.samples.astype(np.float64, copy=False).tobytes())
                flags.write(block.flags.tobytes())
            samples.flush()
            flags.flush()
            return Block(
                0,
                np.asarray(np.memmap(samples, np.float64, "r+")).reshape(-1, channels),
                np.asarray(np.memmap(flags, np.uint8, "r+")),
            )
    except OSError as error:
        raise QuietboreError(
            f"cannot keep a scratch copy in {tempfile.gettempdir()}: {error.strerror}; "
            "set TMPDIR to a folder with more room"
        ) from error
