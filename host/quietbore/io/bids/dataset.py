"""Finding the recordings in a folder or a BIDS dataset."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable
from pathlib import Path

from quietbore.io.readers.formats import is_recording
from quietbore.util.errors import QuietboreError
from quietbore.util.suggest import nearest

DESCRIPTION = "dataset_description.json"

_LATER_SPLIT = re.compile(r"_split-(?!0*1_)\d+_eeg\.fif")  # MNE reads these with the first


def is_dataset(folder: Path) -> bool:
    return (folder / DESCRIPTION).is_file() and any(folder.glob("sub-*"))


def participants_in(dataset: Path) -> list[str]:
    """Their labels, without "sub-"."""
    folders = (path for path in dataset.glob("sub-*") if path.is_dir())
    return sorted(folder.name.removeprefix("sub-") for folder in folders)


def checked_labels(dataset: Path, given: Iterable[str]) -> set[str]:
    """The labels in `given`, with or without "sub-", and several to a string if need be."""
    known = participants_in(dataset)
    labels = {
        label.removeprefix("sub-") for text in given for label in re.split(r"[,\s]+", text.strip())
    }
    for label in sorted(labels.difference(known)):
        # An array job's number comes without the zeros.
        padded = [each for each in known if label and each.lstrip("0") == label.lstrip("0")]
        hint = f"; did you mean {padded[0]!r}?" if padded else nearest(label, known)
        raise QuietboreError(f"{dataset} has no participant {label!r}{hint}")
    return labels


def recordings_in(folder: Path, avoiding: Path, labels: Collection[str] = ()) -> list[Path]:
    """A dataset's EEG, or else every recording below the folder, outside `avoiding`.

    With `labels`, only those participants' folders are searched.
    """
    if is_dataset(folder):
        places = (folder / f"sub-{label}" for label in labels or participants_in(folder))
        found = (path for place in places for path in place.rglob("*_eeg.*"))
        paths = [path for path in found if not _LATER_SPLIT.search(path.name)]
    else:
        paths = list(folder.rglob("*"))
    return sorted(
        path
        for path in paths
        if is_recording(path)
        if not any(part.startswith(".") for part in path.relative_to(folder).parts)
        if avoiding.resolve() not in (path.parent.resolve() / path.name).parents
    )
