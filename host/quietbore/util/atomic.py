"""Files that appear whole or not at all, and never in another's place unasked."""

from __future__ import annotations

import contextlib
import os
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from quietbore.util.errors import QuietboreError


def check_free(paths: Iterable[Path], *, overwrite: bool) -> None:
    """Refuse paths that cannot be written, or that would replace a file unasked."""
    for path in paths:
        if not path.parent.is_dir():
            raise QuietboreError(f"cannot write {path}: there is no folder {path.parent}")
        if path.is_dir():
            raise QuietboreError(f"cannot write {path}: it is a folder")
        if os.path.lexists(path) and not overwrite:
            raise QuietboreError(f"{path} exists; choose another name or pass --overwrite")


@contextlib.contextmanager
def staged(
    targets: Sequence[Path], *, overwrite: bool, inputs: Iterable[Path] = ()
) -> Iterator[Path]:
    """Give a scratch path for the first target, and on success move its folder's files in."""
    first = targets[0]
    for source in inputs:
        if any(target.exists() and target.samefile(source) for target in targets):
            raise QuietboreError(f"writing {first} would replace the input {source}")
    check_free(targets, overwrite=overwrite)
    with tempfile.TemporaryDirectory(prefix=".quietbore-", dir=first.parent) as folder:
        yield Path(folder, first.name)
        others = [path for path in Path(folder).iterdir() if path.name != first.name]
        check_free([first, *(first.with_name(path.name) for path in others)], overwrite=overwrite)
        # A header goes first and comes last, so it never describes another recording's data.
        if others:
            first.unlink(missing_ok=True)
        for path in *others, Path(folder, first.name):
            path.replace(first.with_name(path.name))


def write_atomic(path: Path, text: str, *, overwrite: bool) -> None:
    """Write a UTF-8 file atomically."""
    with staged([path], overwrite=overwrite) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="replace", newline="\n")
        sync_path(scratch)


def sync_path(path: Path) -> None:
    """Push a file or folder to the disk, where the system allows that."""
    with contextlib.suppress(OSError):
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
