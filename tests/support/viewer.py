"""A stand-in for a program on Windows that has a file open."""

import errno
from pathlib import Path

from quietbore.util import atomic


def hold_open(monkeypatch, held):
    """From now on, `held` cannot be moved, replaced, deleted or opened for writing."""

    def guard(name, is_refused):
        method = getattr(Path, name)

        def guarded(path, *arguments, **options):
            if is_refused(path, *arguments, **options):
                raise PermissionError(errno.EACCES, "it is being used by another process")
            return method(path, *arguments, **options)

        monkeypatch.setattr(Path, name, guarded)

    guard("replace", lambda source, target: held in (source, target))
    guard("unlink", lambda path, **_: path == held)
    guard("open", lambda path, mode="r", *_, **__: path == held and "r" not in mode)
    monkeypatch.setattr(atomic, "RETRY_SECONDS", ())
