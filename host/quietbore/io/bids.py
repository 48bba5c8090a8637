"""Finding the recordings in a folder or a BIDS dataset, and reading BIDS channel tables."""

from __future__ import annotations

import csv
import json
import re
from pathlib import Path
from typing import TYPE_CHECKING

import quietbore
from quietbore.core.layout import Role
from quietbore.io.readers.formats import is_recording
from quietbore.util.atomic import write_atomic
from quietbore.util.text import read_text

if TYPE_CHECKING:
    from quietbore.io.readers.opened import OpenedFile

DESCRIPTION = "dataset_description.json"

# The MNE type that states each role. There is none for a loop.
MNE_TYPES = {
    Role.EEG: "eeg",
    Role.ECG: "ecg",
    Role.EOG: "eog",
    Role.EMG: "emg",
    Role.STIMULUS: "stim",
    Role.OTHER: "misc",
}
_OTHER_TYPES = "MISC OTHER RESP PPG GSR TEMP AUDIO EYEGAZE PUPIL SYSCLOCK PD ADC DAC ECOG SEEG DBS"
_ROLES = {
    "EEG": Role.EEG,
    "ECG": Role.ECG,
    "EMG": Role.EMG,
    "REF": Role.LOOP,
    "TRIG": Role.STIMULUS,
    **dict.fromkeys(("EOG", "HEOG", "VEOG"), Role.EOG),
    **dict.fromkeys(_OTHER_TYPES.split(), Role.OTHER),
}
_SAYS_LOOP = re.compile(r"(?<![a-z])(?<!closed.)(?<!open.)(loop|cwl)s?(?![a-z])", re.IGNORECASE)


def is_dataset(folder: Path) -> bool:
    return (folder / DESCRIPTION).is_file() and any(folder.glob("sub-*"))


def recordings_in(folder: Path, avoiding: Path) -> list[Path]:
    """A dataset's EEG, or else every recording below the folder, outside `avoiding`."""
    paths = folder.glob("sub-*/**/*_eeg.*") if is_dataset(folder) else folder.rglob("*")
    return sorted(
        path
        for path in paths
        if is_recording(path)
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
        write_atomic(
            folder / DESCRIPTION, json.dumps(description, indent=2) + "\n", overwrite=False
        )


def apply_channel_table(opened: OpenedFile) -> None:
    """Take the roles, types and bad channels from a `_channels.tsv` beside the recording."""
    path, raw = opened.files[0], opened.raw
    table = path.with_name(f"{path.stem.removesuffix('_eeg')}_channels.tsv")
    if not path.stem.endswith("_eeg") or not table.is_file():
        return
    rows = csv.DictReader(read_text(table, "cp1252").split("\n"), delimiter="\t", restval="")
    known = {row["name"]: row for row in rows if row.get("name") in raw.ch_names}
    opened.roles |= {name: role for name, row in known.items() if (role := _role(row))}
    # Retyping a channel as "eeg" or "misc" would change whether MNE takes it for a voltage.
    retyped = Role.ECG, Role.EOG, Role.EMG, Role.STIMULUS
    types = {name: MNE_TYPES[role] for name, role in opened.roles.items() if role in retyped}
    raw.set_channel_types(types, on_unit_change="ignore", verbose="error")
    bad = [name for name, row in known.items() if row.get("status", "").lower() == "bad"]
    raw.info["bads"] = list(dict.fromkeys([*raw.info["bads"], *bad]))


def _role(row: dict[str, str]) -> Role | None:
    kind = row.get("type", "").strip().upper()
    if kind in ("MISC", "OTHER") and _SAYS_LOOP.search(row.get("description", "")):
        return Role.LOOP
    return _ROLES.get(kind)
