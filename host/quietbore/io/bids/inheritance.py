"""Which files describe a recording, by the BIDS inheritance principle."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from quietbore.io.bids.dataset import DESCRIPTION
from quietbore.util.errors import QuietboreError
from quietbore.util.text import read_text


def entities(path: Path) -> list[str]:
    """The parts of a name before its suffix, such as "sub-01" and "task-rest"."""
    return path.name.split("_")[:-1]


def entity(path: Path, key: str) -> str | None:
    values = (part.removeprefix(f"{key}-") for part in entities(path) if part.startswith(f"{key}-"))
    return next(values, None)


def is_eeg(path: Path) -> bool:
    return bool(entities(path)) and path.name.rpartition("_")[2].partition(".")[0] == "eeg"


def applicable(recording: Path, ending: str, also: Iterable[str] = ()) -> list[Path]:
    """The files such as "channels.tsv" that apply to a recording, the most particular last.

    A file applies if it is in the recording's folder or above it in the dataset, and has no entity
    but the recording's and those in `also`.
    """
    own, found = _comparable([*entities(recording), *also]), list[Path]()
    folders = levels(recording)
    for folder in reversed(folders):
        level = [
            path
            for path in folder.glob(f"*{ending}")
            if path.name.rpartition("_")[2] == ending and _comparable(entities(path)) <= own
            if entities(path) or len(folders) > 1  # outside a dataset, a bare name says nothing
        ]
        found += sorted(level, key=lambda path: (len(entities(path)), path.name))
    return found


def table_for(recording: Path, ending: str, also: Iterable[str] = ()) -> Path | None:
    """The one table that applies: tables are not merged."""
    if not (found := applicable(recording, ending, also)):
        return None
    *others, table = found
    for other in others:
        rival = not _comparable(entities(other)) < _comparable(entities(table))
        if rival and other.parent == table.parent:
            raise QuietboreError(
                f"both {other} and {table.name} apply to {recording.name}; BIDS allows only one"
            )
    return table


def merged(files: Iterable[Path]) -> dict[str, Any]:
    """The keys of JSON files, where a later file overrides an earlier one."""
    keys: dict[str, Any] = {}
    for path in files:
        try:
            content = json.loads(read_text(path, "cp1252"), parse_constant=lambda name: "n/a")
        except (ValueError, RecursionError) as error:
            raise QuietboreError(f"{path} is not valid JSON: {error}") from None
        if not isinstance(content, dict):
            raise QuietboreError(f"{path} must hold one JSON object, in braces")
        keys |= content
    return keys


def levels(recording: Path) -> list[Path]:
    """From the recording's folder up to its dataset's, or its own alone if it is in none."""
    # Links are not followed: in a DataLad dataset they lead out of the tree.
    folders = list(Path(os.path.normpath(recording.absolute())).parents)
    subject = f"sub-{entity(recording, 'sub')}"
    for depth, folder in enumerate(folders[:3], start=2):  # sub-01/ses-1/eeg
        if folder.name.startswith("."):
            break
        described = folder.name.startswith("sub-") and (folder.parent / DESCRIPTION).is_file()
        if described or folder.name == subject:
            return folders[:depth]
    return folders[:1]


def _comparable(parts: Iterable[str]) -> set[str]:
    return {re.sub(r"^run-0+(?=\d)", "run-", part) for part in parts}
