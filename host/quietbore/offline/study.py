"""The page and the table of all that was cleaned into a folder, by this batch or by any other.

They are made from the folder alone: from the sidecars, and from a hidden note that each failure
leaves. So a resumed batch, or one job of many, gives the whole study.
"""

from __future__ import annotations

import contextlib
import itertools
import json
import os
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

from quietbore.io.bids.dataset import DESCRIPTION
from quietbore.io.bids.derivative import keep_from_validator
from quietbore.io.cleaned import CLEANED_SUFFIXES, cleaned_paths
from quietbore.offline.batch import report_beside
from quietbore.offline.task import Task
from quietbore.report.study.page import is_page, study_page
from quietbore.report.study.rows import FAILED, Row, Study
from quietbore.report.study.table import is_columns, is_table, study_columns, study_table
from quietbore.util.atomic import write_atomic
from quietbore.util.errors import QuietboreError
from quietbore.util.text import read_text

NOTE_VERSION, NOTE_SUFFIX = 1, ".failed"
MAX_WRITES = 5
_DAMAGED = ArithmeticError, AttributeError, LookupError, OSError, TypeError, ValueError


def note_result(task: Task, failure: str | None) -> None:
    """Leave word of a failure for later study pages, or take it back."""
    note = task.output.with_name(f".{task.output.stem}{NOTE_SUFFIX}")
    with contextlib.suppress(OSError, QuietboreError):  # a full disk may be why it failed
        if failure is None:
            note.unlink(missing_ok=True)
        elif task.report:
            names = {"input": str(task.source.absolute()), "output": task.output.name}
            content = {"version": NOTE_VERSION, **names, "error": failure}
            write_atomic(note, json.dumps(content) + "\n", overwrite=True)


def write_study(
    folder: Path, name: str, tasks: Sequence[Task], failures: Sequence[tuple[Task, str]]
) -> list[Path]:
    """Write the page `name`, its table and that table's JSON, and return their paths.

    `tasks` and `failures` are this batch's.
    """
    paths = _free_paths(folder / name, {cleaned_paths(task.output)[-1] for task in tasks})
    if (folder / DESCRIPTION).is_file():
        keep_from_validator(folder, [path.name for path in paths], f"_{name}")
    failed = [_failed(folder, task.output, task.source.name, why) for task, why in failures]
    title, written = _title(folder.resolve()), None
    # Another job may finish, and write its fuller page, between this one's reading and writing.
    for _ in range(MAX_WRITES):
        found = [*_cleaned(folder, name), *_noted(folder), *failed]
        rows = {row.name.rpartition(".")[0]: row for row in found}  # the last word counts
        if rows == written:
            break
        study, written = Study(rows.values()), rows
        texts = study_page(study, title, paths[1].name), study_table(study), study_columns()
        for path, text in zip(paths, texts, strict=True):
            write_atomic(path, text, overwrite=True)
    return paths


def _title(folder: Path) -> str:
    """A derivative's own name does not say which study it is of."""
    return "/".join(folder.parts[-3:]) if folder.parent.name == "derivatives" else folder.name


def _free_paths(page: Path, reserved: Collection[Path]) -> list[Path]:
    """The first of NAME, NAME.2 and so on whose three files are absent, or a study's own."""
    numbered = (page.with_suffix(f".{number}{page.suffix}") for number in itertools.count(2))
    for first in itertools.chain([page], numbered):
        paths = [first, first.with_suffix(".tsv"), first.with_suffix(".json")]
        with contextlib.suppress(QuietboreError):  # what cannot be read is not ours
            if paths[-1] not in reserved and all(
                not os.path.lexists(path) or is_ours(read_text(path))
                for path, is_ours in zip(paths, (is_page, is_table, is_columns), strict=True)
            ):
                break
    return paths


def _cleaned(folder: Path, report_name: str) -> Iterator[Row]:
    for sidecar in _files(folder, ".json"):
        outputs = [path for path in map(sidecar.with_suffix, CLEANED_SUFFIXES) if path.is_file()]
        if not outputs:
            continue
        report = report_beside(outputs[0], report_name)
        link = report.relative_to(folder).as_posix() if report.is_file() else ""
        try:
            if b'"quietbore":' in (content := sidecar.read_bytes()):
                yield Row.of(outputs[0].relative_to(folder).as_posix(), json.loads(content), link)
        except _DAMAGED:
            why = f"{sidecar.name} cannot be read; clean the recording again, with --overwrite"
            yield _failed(folder, outputs[0], "", why)


def _noted(folder: Path) -> Iterator[Row]:
    """Earlier failures, but for those of inputs that have since been taken out of the study."""
    for path in _files(folder, NOTE_SUFFIX):
        with contextlib.suppress(*_DAMAGED):
            note = json.loads(path.read_bytes())
            if (source := Path(note["input"])).exists():
                yield _failed(folder, path.with_name(note["output"]), source.name, note["error"])


def _failed(folder: Path, output: Path, source: str, why: str) -> Row:
    return Row(output.relative_to(folder).as_posix(), source, FAILED, [str(why)])


def _files(folder: Path, suffix: str) -> Iterator[Path]:
    """Outside hidden folders, where outputs are still being written."""
    for place, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if not name.startswith(".")]
        yield from (Path(place, name) for name in names if name.endswith(suffix))
