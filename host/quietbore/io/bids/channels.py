"""A `_channels.tsv`: the roles that its types give, and the rows for a cleaned recording."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Sequence
from pathlib import Path

from quietbore.core.layout import Role
from quietbore.io.readers.opened import OpenedFile
from quietbore.io.tables.columns import Row
from quietbore.io.tables.text import read_table
from quietbore.util.errors import QuietboreError

COLUMNS = ("name", "type", "units", "description", "status")

# The MNE type that states each role. There is none for a loop.
MNE_TYPES = {
    Role.EEG: "eeg",
    Role.ECG: "ecg",
    Role.EOG: "eog",
    Role.EMG: "emg",
    Role.STIMULUS: "stim",
    Role.OTHER: "misc",
}
_OTHER_TYPES = """
    ACCEL ADC ANGACCEL AUDIO DAC DBS ECOG EYEGAZE FITERR GSR GYRO HLU JNTANG LATENCY MAGN
    MEGGRADAXIAL MEGGRADPLANAR MEGMAG MEGOTHER MEGREFGRADAXIAL MEGREFGRADPLANAR MEGREFMAG MISC
    NIRSCWAMPLITUDE NIRSCWFLUORESCENSEAMPLITUDE NIRSCWHBO NIRSCWHBR NIRSCWMUA NIRSCWOPTICALDENSITY
    ORNT OTHER PD POS PPG PUPIL RESP SEEG SYSCLOCK TEMP VEL
"""
_ROLES = {
    "EEG": Role.EEG,
    "ECG": Role.ECG,
    "EMG": Role.EMG,
    "REF": Role.LOOP,
    "TRIG": Role.STIMULUS,
    **dict.fromkeys(("EOG", "HEOG", "VEOG"), Role.EOG),
    **dict.fromkeys(_OTHER_TYPES.split(), Role.OTHER),
}
_SPELLINGS = {"EKG": "ECG", "STIM": "TRIG", "TRIGGER": "TRIG", "TEMPERATURE": "TEMP"}
_BY_ROLE = {role: role.name for role in (Role.EEG, Role.ECG, Role.EOG, Role.EMG)}
_BY_ROLE[Role.STIMULUS] = "TRIG"
_SAYS_LOOP = re.compile(r"(?<![a-z])(?<!closed.)(?<!open.)(loop|cwl)s?(?![a-z])", re.IGNORECASE)
_ON_THE_HEAD = re.compile(
    r"(EEG )?((Fp|AF|F{1,2}[CT]?|[CT]{1,2}P?|P{1,2}O?|[OIAME])(z|\d{1,3}h?)|[LR](M|PA)|V?REF|nose)",
    re.IGNORECASE,
)


def read_channels(
    path: Path, names: Sequence[str], code_page: str
) -> tuple[dict[str, Row], list[str]]:
    """The row of each of the channels `names` that the table lists, and warnings."""
    table, warnings = read_table(path, COLUMNS, code_page)
    rows = rows_by_name(table.rows, names, path)
    if unlisted := [name for name in names if name not in rows]:
        warnings.append(f"{path.name} does not list {_some(unlisted)}. Add their rows.")
    if odd := [name for name, row in rows.items() if row.get("type") and _type(row) not in _ROLES]:
        warnings.append(
            f"{path.name} gives {_some(odd)} a type that BIDS does not have. Correct it."
        )
    if odd := [n for n, row in rows.items() if _keyword(row, "status") not in ("GOOD", "BAD", "")]:
        warnings.append(
            f"{path.name} calls {_some(odd)} neither good nor bad; taken as good. "
            "Correct the status."
        )
    return rows, warnings


def rows_by_name(rows: Iterable[Row], names: Sequence[str], path: Path) -> dict[str, Row]:
    """Each row by its channel's name in `names`, from which it may differ in case and spaces."""
    loose = {"".join(name.casefold().split()): name for name in names}
    found: dict[str, Row] = {}
    for row in rows:
        given = row.cells.get("name", "")
        name = given if given in names else loose.get("".join(given.casefold().split()))
        if name and found.setdefault(name, row).cells != row.cells:
            raise QuietboreError(
                f"{path}: lines {found[name].line} and {row.line} both list {name}"
            )
    return found


def apply_channels(opened: OpenedFile, rows: dict[str, Row]) -> None:
    """Take the roles, types and bad channels, and any unit that the recording itself lacks."""
    raw = opened.raw
    opened.roles |= {name: role for name, row in rows.items() if (role := _role(row))}
    # Retyping a channel as "eeg" or "misc" would change whether MNE takes it for a voltage.
    retyped = Role.ECG, Role.EOG, Role.EMG, Role.STIMULUS
    types = {name: MNE_TYPES[role] for name, role in opened.roles.items() if role in retyped}
    raw.set_channel_types(types, on_unit_change="ignore", verbose="error")
    bad = [name for name, row in rows.items() if _keyword(row, "status") == "BAD"]
    raw.info["bads"] = list(dict.fromkeys([*raw.info["bads"], *bad]))
    for name, row in rows.items():
        if (stated := opened.units.get(name)) and not stated.text.strip() and row.get("units"):
            opened.units[name] = stated._replace(text=row.get("units"))


def type_cells(role: Role, mne_type: str, row: Row) -> dict[str, str]:
    """The type that gives `role`. The source's `row` is kept if it does, since it may say more."""
    if _role(row) is role and _type(row) in _ROLES:
        return {"type": _type(row)}
    if role is Role.LOOP:
        return {"type": "MISC", "description": "Loop or reference layer: artifact, and no EEG"}
    own = _SPELLINGS.get(mne_type.upper(), mne_type.upper())
    return {"type": _BY_ROLE.get(role) or (own if _ROLES.get(own) is Role.OTHER else "MISC")}


def _type(row: Row) -> str:
    return _SPELLINGS.get(kind := _keyword(row, "type"), kind)


def _keyword(row: Row, column: str) -> str:
    return unicodedata.normalize("NFKC", row.get(column)).upper().rstrip(".")


def _role(row: Row) -> Role | None:
    kind, description = _type(row), row.get("description")
    if kind in ("MISC", "OTHER", "REF") and _SAYS_LOOP.search(description):
        return Role.LOOP
    # A reference electrode holds EEG, which regressing it out would take from every channel.
    placed = _ON_THE_HEAD.fullmatch(row.get("name")) or re.search("(?i)mastoid|lobe", description)
    if kind == "REF" and placed:
        return Role.EEG
    return _ROLES.get(kind, Role.OTHER) if kind else None


def _some(names: Sequence[str]) -> str:
    return ", ".join(names[:8]) + f" and {len(names) - 8} more" * (len(names) > 8)
