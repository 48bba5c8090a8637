"""Many recordings in one call: where each goes, and whether it is done."""

from __future__ import annotations

import dataclasses
import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from quietbore.io.bids.dataset import checked_labels, is_dataset, recordings_in
from quietbore.io.bids.derivative import derived_stem, describe_derivative
from quietbore.io.cleaned import cleaned_paths, plain
from quietbore.io.readers.formats import is_study
from quietbore.offline.task import Task
from quietbore.util.errors import QuietboreError


def plan(
    sources: Sequence[Path], like: Task, suffix: str, participants: Sequence[str] = ()
) -> list[Task]:
    """A task for each recording, into the folder `like.output`, which is made.

    Any `participants` limit a BIDS dataset to their recordings.
    """
    folder, tasks = like.output, dict[Path, Task]()
    if folder.exists() and not folder.is_dir():
        raise QuietboreError(f"with several recordings, {folder} must be a folder")
    for given in sources:
        dataset = given if is_dataset(given) else None
        if participants and not dataset:
            raise QuietboreError(
                f"--participant-label needs a BIDS dataset, and {given} is not one: a folder with "
                "dataset_description.json and a sub-LABEL folder for each participant"
            )
        labels = checked_labels(given, participants)
        found = recordings_in(given, folder, labels) if is_study(given) else [given]
        if labels and not found:
            raise QuietboreError(f"{given} has no EEG of sub-{', sub-'.join(sorted(labels))}")
        if not found:
            raise QuietboreError(f"there is no recording in {given}, outside the output folder")
        for source in found:
            stem = source.name.removesuffix(".gz").rpartition(".")[0] or source.name
            stem = derived_stem(stem) if dataset else stem
            place = folder / source.parent.relative_to(given) if is_study(given) else folder
            output = place / f"{stem}{suffix}"
            if output in tasks and tasks[output].source.resolve() != source.resolve():
                raise QuietboreError(f"{tasks[output].source} and {source} would both be {output}")
            report = like.report and report_beside(output, like.report.name)
            tasks[output] = replace(
                like, source=source, output=output, report=report, dataset=dataset
            )
    inputs = {task.source.resolve() for task in tasks.values()}
    for output in tasks:
        if output.resolve() in inputs:
            raise QuietboreError(f"writing {output} would replace an input; choose another folder")
    for output in tasks:
        output.parent.mkdir(parents=True, exist_ok=True)
    for dataset in filter(is_dataset, sources):
        describe_derivative(folder, dataset)
    return list(tasks.values())


def report_beside(output: Path, name: str) -> Path:
    return output.with_name(f"{output.stem}_{name}")


def is_finished(task: Task) -> bool:
    """Whether its output is there, made from this input as it is now, with these settings."""
    if task.overwrite or not all(path.is_file() for path in cleaned_paths(task.output)):
        return False
    recording, setup = task.open()
    sidecar = cleaned_paths(task.output)[-1]
    try:
        saved = json.loads(sidecar.read_bytes())
        same = all(saved[key] == value for key, value in task.context().items())
        same &= _agrees(saved["setup"], plain(dataclasses.asdict(setup)))
    except (AttributeError, KeyError, TypeError, ValueError):
        same = False
    if not same:
        raise QuietboreError(
            f"{task.output} was made from another input, or with other settings; "
            "choose another folder or pass --overwrite"
        )
    if max(path.stat().st_mtime for path in recording.files) > sidecar.stat().st_mtime:
        raise QuietboreError(f"it has changed since {task.output} was made; pass --overwrite")
    return True


def _agrees(saved: object, now: object) -> bool:
    """An earlier release's sidecar lacks the settings that came later."""
    if isinstance(saved, dict) and isinstance(now, dict):
        return all(_agrees(value, now.get(key)) for key, value in saved.items())
    return saved == now
