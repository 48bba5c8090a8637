"""An `_electrodes.tsv` and its `_coordsystem.json`, as positions in MNE's head frame."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from quietbore.io.bids.channels import rows_by_name
from quietbore.io.bids.inheritance import applicable, levels, merged, table_for
from quietbore.io.tables.columns import Table
from quietbore.io.tables.text import naming, read_table
from quietbore.util.errors import QuietboreError
from quietbore.util.lazy import mne

COLUMNS = ("name", "x", "y", "z")
HEAD_RADIUS = 0.095  # metres

_METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001}
# Each system's x points forwards and its y to the left; MNE's point right and forwards.
_NOSE_FIRST = ("CTF", "EEGLAB", "EEGLAB-HJ", "4DBti", "KitYokogawa")
_RIGHT_FIRST = ("CapTrak", "ElektaNeuromag", "Neuromag", "ChietiItab", "ACPC", "ScanRAS", "MNI")
_RIGHT_FIRST_TEMPLATES = ("ICBM", "IXI", "fs", "Talairach", "OASIS", "NIHPD", "UNC")


@dataclass(frozen=True)
class Electrodes:
    """The table at `path`, its x, y and z with NaN for none, and the keys of both JSON files."""

    path: Path
    table: Table
    points: NDArray[np.float64]
    system: dict[str, Any]
    keys: dict[str, Any]
    files: list[Path]


def read_electrodes(recording: Path, code_page: str) -> Electrodes | None:
    """Those that apply. Of several spaces, MNE's own is taken if it is there."""
    named = {path.name.partition("space-")[2].partition("_")[0] for path in _tables(recording)}
    spaces = sorted(named, key=lambda space: (space != "CapTrak", space))
    for also in ([f"space-{space}"] for space in spaces):
        if path := table_for(recording, "electrodes.tsv", also):
            table, _ = read_table(path, COLUMNS, code_page, COLUMNS[1:])
            with naming(path):
                axes = [table.numbers(axis) for axis in COLUMNS[1:]]
            files = applicable(recording, "coordsystem.json", also)
            keys = merged(applicable(recording, "electrodes.json", also))
            points = np.array(axes, float).T
            return Electrodes(path, table, points, merged(files), keys, [path, *files])
    return None


def apply_electrodes(raw: mne.io.BaseRaw, electrodes: Electrodes) -> None:
    """Give the channels their positions, in metres."""
    rows = rows_by_name(electrodes.table.rows, raw.ch_names, electrodes.path)
    by_line = dict(zip((row.line for row in electrodes.table.rows), electrodes.points, strict=True))
    given = {name: by_line[row.line] for name, row in rows.items()}
    given = {
        name: point for name, point in given.items() if np.isfinite(point).all() and point.any()
    }
    if not given:
        return
    points = mne.transforms.apply_trans(_to_head(electrodes), np.array(list(given.values())))
    points *= _scale(points, str(electrodes.system.get("EEGCoordinateUnits")))
    kinds = dict(zip(raw.ch_names, raw.get_channel_types(), strict=True))
    places = {name: p for name, p in zip(given, points, strict=True) if kinds[name] == "eeg"}
    montage = mne.channels.make_dig_montage(places, coord_frame="head")
    raw.set_montage(montage, on_missing="ignore", verbose="error")


def _tables(recording: Path) -> list[Path]:
    return [path for folder in levels(recording) for path in folder.glob("*electrodes.tsv")]


def _to_head(electrodes: Electrodes) -> NDArray[np.float64]:
    system = str(electrodes.system.get("EEGCoordinateSystem", ""))
    if system in _NOSE_FIRST:
        return np.array([[0.0, -1, 0, 0], [1, 0, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]])
    if system.startswith(_RIGHT_FIRST + _RIGHT_FIRST_TEMPLATES):
        return np.eye(4)
    try:
        marks = electrodes.system["AnatomicalLandmarkCoordinates"]
        landmarks = np.array([marks[name] for name in ("NAS", "LPA", "RPA")], float)
        return np.array(mne.transforms.get_ras_to_neuromag_trans(*landmarks), float)
    except (KeyError, TypeError, ValueError):
        raise QuietboreError(
            f"no _coordsystem.json gives the axes of {electrodes.path.name}, or its landmarks"
        ) from None


def _scale(points: NDArray[np.float64], unit: str) -> float:
    """To metres. The stated unit is often wrong, and a template's head often has a radius of 1."""
    radius = float(np.median(np.linalg.norm(points, axis=1)))
    scales = (_METRES.get(unit, 1.0), *_METRES.values())
    return next((scale for scale in scales if 0.04 < radius * scale < 0.2), HEAD_RADIUS / radius)
