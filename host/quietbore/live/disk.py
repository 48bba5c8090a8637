"""Foreseeing a full disk."""

from __future__ import annotations

import shutil
from collections.abc import Callable
from pathlib import Path

from quietbore.util.errors import QuietboreError

RESERVE_SECONDS, RESERVE_BYTES = 5, 4 << 20  # for what is still in memory, and the sidecar
WARN_AT_SECONDS = (3600, 600, 60)


class DiskSpace:
    """The room in a folder, as seconds of a recording that grows by `bytes_per_second`."""

    def __init__(self, folder: Path, bytes_per_second: float, warn: Callable[[str], None]) -> None:
        self._folder, self._rate, self._warn = folder, bytes_per_second, warn
        self._warnings = list(WARN_AT_SECONDS)

    def seconds_left(self) -> float:
        free = shutil.disk_usage(self._folder).free
        return max((free - RESERVE_BYTES) / self._rate - RESERVE_SECONDS, 0)

    def require(self, seconds: float | None) -> None:
        """Refuse a recording that is known not to fit."""
        if (left := self.seconds_left()) <= (seconds or 0):
            wanted = f", not {duration(seconds)}" if seconds else ""
            raise QuietboreError(
                f"the disk of {self._folder.resolve()} has room for {duration(left)} of this "
                f"recording{wanted}; free some, or record elsewhere"
            )
        if seconds:  # then only another program could fill it
            self._warnings = [at for at in self._warnings if at < left - seconds]

    def check(self) -> None:
        if not (left := self.seconds_left()):
            raise QuietboreError("the disk is full")
        if self._warnings and left < self._warnings[0]:
            self._warnings = [at for at in self._warnings if at <= left]
            self._warn(f"The disk has room for only {duration(left)} more. Free some now.")


def duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} minutes" if seconds < 7200 else f"{seconds / 3600:.1f} hours"
