"""Finding the recordings in a folder, which may be a BIDS dataset."""

from __future__ import annotations

import csv
import json
from pathlib import Path
from typing import TYPE_CHECKING

import quietbore
from quietbore.util.atomic import write_whole
from quietbore.util.text import read_text

if TYPE_CHECKING:
    from quietbore.io.readers.opened import OpenedFile

SUFFIXES = (".vhdr", ".cnt", ".edf", ".bdf", ".set", ".fif")
DESCRIPTION = "dataset_description.json"
_TYPES = {"ECG": "ecg", "EOG": "eog", "HEOG": "eog", "VEOG": "eog", "EMG": "emg", "TRIG": "stim"}


def is_dataset(folder: Path) -> bool:
    return (folder / DESCRIPTION).is_file() and any(folder.glob("sub-*"))


def recordings_in(folder: Path, avoiding: Path) -> list[Path]:
    """A dataset's EEG, or else every recording below the folder, outside `avoiding`."""
    paths = folder.glob("sub-*/**/*_eeg.*") if is_dataset(folder) else folder.rglob("*")
    return sorted(
        path
        for path in paths
        if path.suffix.lower() in SUFFIXES and not path.is_dir()
        if not any(part.startswith(".") for part in path.relative_to(folder).parts)
        if avoiding.resolve() not in (path.parent.resolve() / path.name).parents
    )


def derived_stem(stem: str) -> str:
    return f"{stem.removesuffix('_eeg')}_desc-clean_eeg"


def describe_derivative(folder: Path) -> None:
    description = {
        "Name": "EEG without the scanner's artifacts",
        "BIDSVersion": "1.10.0",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": "Quietbore", "Version": quietbore.__version__}],
    }
    if not (folder / DESCRIPTION).exists():
        write_whole(folder / DESCRIPTION, json.dumps(description, indent=2) + "\n", overwrite=False)


def apply_channel_table(source: OpenedFile) -> None:
    """Take the types and the bad channels from a `_channels.tsv` beside the recording."""
    path, raw = source.files[0], source.raw
    table = path.with_name(f"{path.stem.removesuffix('_eeg')}_channels.tsv")
    if not path.stem.endswith("_eeg") or not table.is_file():
        return
    rows = csv.DictReader(read_text(table, "cp1252").split("\n"), delimiter="\t", restval="")
    known = {row["name"]: row for row in rows if row.get("name") in raw.ch_names}
    types = {name: _TYPES.get(row.get("type", "").upper()) for name, row in known.items()}
    types = {name: kind for name, kind in types.items() if kind}
    raw.set_channel_types(types, on_unit_change="ignore", verbose="error")
    bad = [name for name, row in known.items() if row.get("status", "").lower() == "bad"]
    raw.info["bads"] = list(dict.fromkeys([*raw.info["bads"], *bad]))
