"""Files that appear whole or not at all, and never in another's place unasked."""

from __future__ import annotations

import contextlib
import itertools
import os
import secrets
import shutil
import time
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from quietbore.util.errors import QuietboreError

# Windows moves no file that is open, and a virus scanner opens each new one for a moment.
RETRY_SECONDS = (0.02, 0.1, 0.3, 0.6)
_OLD = "old"  # within a scratch folder, for the files that are being replaced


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
    """Give a scratch path for the first target, and on success move its folder's files in.

    If one cannot be moved in, the old files stay as they were, and the new ones are kept in a
    folder that the error names.
    """
    first = targets[0]
    for source in inputs:
        if any(target.exists() and target.samefile(source) for target in targets):
            raise QuietboreError(f"writing {first} would replace the input {source}")
    check_free(targets, overwrite=overwrite)
    folder = _new_folder(first.parent)
    try:
        yield folder / first.name
        others = sorted(path.name for path in folder.iterdir() if path.name != first.name)
        places = [first, *map(first.with_name, others)]
        check_free(places, overwrite=overwrite)
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    # A header goes first and comes last, so it never describes another recording's data.
    moves = _moves_aside(places, folder) if others else []
    moves += [(folder / place.name, place) for place in reversed(places)]
    try:
        _move_all(moves)
    except _MoveFailed as failure:
        kept = _keep(folder, first.with_name(f"{first.name}.new"))
        old = "Nothing was replaced" if failure.undone else f"Old files are in {kept / _OLD}"
        raise QuietboreError(
            f"{failure}. {old}, and what is new is in {kept}; "
            "close any program that has the file open, and move that in"
        ) from failure.__cause__
    shutil.rmtree(folder, ignore_errors=True)


def remove_together(paths: Sequence[Path]) -> None:
    """Delete those of `paths`, in one folder, that exist: all of them, or else none."""
    folder = _new_folder(paths[0].parent)
    try:
        _move_all(_moves_aside(paths, folder))
    except _MoveFailed as failure:
        if failure.undone:
            shutil.rmtree(folder, ignore_errors=True)
        old = "Nothing was replaced" if failure.undone else f"Old files are in {folder / _OLD}"
        raise QuietboreError(
            f"{failure}. {old}; close any program that has the file open, or choose another name"
        ) from failure.__cause__
    shutil.rmtree(folder, ignore_errors=True)


def write_atomic(path: Path, text: str, *, overwrite: bool) -> None:
    """Write a UTF-8 file atomically."""
    with staged([path], overwrite=overwrite) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="replace", newline="\n")
        sync_path(scratch)


def sync_path(path: Path) -> None:
    """Push a file or folder to the disk, where the system allows that."""
    with contextlib.suppress(OSError):
        # Windows syncs only what is open for writing.
        descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


class _MoveFailed(Exception):
    def __init__(self, name: str, error: OSError, *, undone: bool) -> None:
        super().__init__(f"cannot replace {name}: {error.strerror}")
        self.undone = undone


def _new_folder(parent: Path) -> Path:
    """Not `tempfile`'s, whose owner-only permissions Windows passes on to the files for good."""
    folder = parent / f".quietbore-{secrets.token_hex(4)}"
    folder.mkdir()
    return folder


def _moves_aside(paths: Sequence[Path], folder: Path) -> list[tuple[Path, Path]]:
    return [(path, folder / _OLD / path.name) for path in paths if os.path.lexists(path)]


def _move_all(moves: Sequence[tuple[Path, Path]]) -> None:
    """Make every move, or take back those that were made."""
    begun: list[tuple[Path, Path]] = []
    try:
        for source, target in moves:
            begun.append((source, target))
            target.parent.mkdir(exist_ok=True)
            _move(source, target)
    except BaseException as error:  # Ctrl-C too, which may come on either side of a move
        undone = False
        with contextlib.suppress(OSError):  # the first failure ends it: no header without its data
            for source, target in reversed(begun):
                if not os.path.lexists(source) and os.path.lexists(target):
                    _move(target, source)
            undone = True
        if isinstance(error, OSError):
            raise _MoveFailed(begun[-1][0].name, error, undone=undone) from error
        raise


def _move(source: Path, target: Path) -> None:
    for pause in RETRY_SECONDS:
        with contextlib.suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(pause)
    source.replace(target)


def _keep(folder: Path, wanted: Path) -> Path:
    """Give a scratch folder a name that shows, if that can be done."""
    with contextlib.suppress(OSError):
        (folder / _OLD).rmdir()
    names = (wanted.with_name(f"{wanted.name}{number}") for number in itertools.count(2))
    free = next(path for path in itertools.chain([wanted], names) if not os.path.lexists(path))
    try:
        return folder.rename(free)
    except OSError:
        return folder
