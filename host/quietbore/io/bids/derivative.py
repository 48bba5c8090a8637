"""The files that make cleaned recordings a BIDS derivative.

Several jobs may fill one derivative at once. So a file that recordings share has the same content
whichever job writes it, and appears atomically.
"""

from __future__ import annotations

import contextlib
import json
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import quietbore
from quietbore.core.breaks import MNE_BOUNDARY
from quietbore.io.bids.channels import type_cells
from quietbore.io.bids.dataset import DESCRIPTION, participants_in
from quietbore.io.bids.electrodes import Electrodes
from quietbore.io.bids.events import EXTRA
from quietbore.io.bids.inheritance import entities, entity, merged
from quietbore.io.breaks import segment_starts
from quietbore.io.events import Annotation, event_cells
from quietbore.io.tables.columns import Row
from quietbore.io.tables.numbers import readings
from quietbore.io.tables.text import read_table, table_text
from quietbore.io.writers.scratch import ScratchRecording
from quietbore.util.atomic import write_atomic
from quietbore.util.errors import QuietboreError

SUMMARY = "EEG without the scanner's artifacts"
_README = f"""{SUMMARY}, cleaned by Quietbore.

Each _eeg.json holds the settings that were used, and what was found and done.
Events whose type starts with BAD_ mark spans that must not be read as EEG.
"""
_COUNTED = {
    "EEG": "EEG",
    "ECG": "ECG",
    "EOG": "EOG",
    "EMG": "EMG",
    "MISC": "MISC",
    "Trigger": "TRIG",
}


def derived_stem(stem: str) -> str:
    """A name has one `desc`, so that of an input which is itself a derivative is lengthened."""
    parts = [part for part in stem.removesuffix("_eeg").split("_") if not part.startswith("split-")]
    if parts[-1].startswith("desc-"):
        return f"{'_'.join(parts)}Clean_eeg"
    return f"{'_'.join(parts)}_desc-clean_eeg"


def describe_derivative(folder: Path, dataset: Path) -> None:
    """Write the files at the derivative's top, but for those that are there."""
    source = dataset.resolve()
    inside = source in folder.resolve().parents
    link = Path(os.path.relpath(source, folder.resolve())).as_posix() if inside else source.as_uri()
    description = {
        "Name": SUMMARY,
        "BIDSVersion": "1.10.0",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": "Quietbore", "Version": quietbore.__version__}],
        "SourceDatasets": [{"URL": link}],
        "DatasetLinks": {_link_name(dataset): link},
    }
    files = {DESCRIPTION: _json(description), ".bidsignore": "*.html\n*.log\n"}
    if not any(folder.glob("README*")):
        files["README"] = _README
    _share(folder, files | _participants(dataset))


def keep_from_validator(folder: Path, names: Iterable[str], ending: str) -> None:
    """Add to `.bidsignore` the files with these names, and those whose names have this ending."""
    *patterns, last = (re.sub(r"([][*?!#\\])", r"\\\1", name) for name in (*names, ending))
    with (folder / ".bidsignore").open("a+b") as file:  # the user's own lines stay as they are
        file.seek(0)
        lines = file.read().split(b"\n")
        present = {line.rstrip() for line in lines}
        if new := [p for p in map(os.fsencode, [*patterns, f"*{last}"]) if p not in present]:
            file.write(b"\n" * bool(lines[-1]) + b"\n".join(new) + b"\n")


def recording_keys(source: Path, dataset: Path, cleaned: ScratchRecording) -> dict[str, Any]:
    """The keys that BIDS requires of `_eeg.json`, and those that the source's had."""
    recording = cleaned.recording
    inherited = {key: value for key, value in recording.sidecars.keys.items() if key[:1].isupper()}
    filters = inherited.get("SoftwareFilters")
    ours = {"Quietbore": {"Description": "MR artifact removal and resampling; see `setup`"}}
    types = [row["type"] for row in _channel_rows(cleaned)]
    return {
        "TaskName": entity(source, "task") or "n/a",
        "EEGReference": "n/a",
        "PowerLineFrequency": recording.raw.info["line_freq"] or "n/a",
        "RecordingType": "continuous",
        **{key: value for key, value in inherited.items() if key != "MiscChannelCount"},
        "Description": SUMMARY,
        "Sources": [f"bids:{_link_name(dataset)}:{source.relative_to(dataset).as_posix()}"],
        "SamplingFrequency": cleaned.rate,
        "RecordingDuration": cleaned.length / cleaned.rate,
        "SoftwareFilters": (filters if isinstance(filters, dict) else {}) | ours,
        **{f"{name}ChannelCount": types.count(kind) for name, kind in _COUNTED.items()},
    }


def write_tables(path: Path, cleaned: ScratchRecording) -> None:
    """Write the channels and events of the recording at `path`, beside it."""
    files = {
        "channels.tsv": _table(("name", "type", "units"), _channel_rows(cleaned)),
        "events.tsv": _table(("onset", "duration", "trial_type"), _event_rows(cleaned)),
        "events.json": _json(_EVENT_KEYS | cleaned.recording.sidecars.event_keys),
    }
    for ending, text in files.items():
        write_atomic(path.with_name("_".join([*entities(path), ending])), text, overwrite=False)


def share_electrodes(path: Path, electrodes: Electrodes, *, overwrite: bool) -> None:
    """Write the source's electrodes beside the recording at `path`. Other runs may share them."""
    own = (part for part in entities(path) if part.startswith(("sub-", "ses-")))
    parts = list(dict.fromkeys([*own, *entities(electrodes.path)]))
    rows = [_with_points(row.cells) for row in electrodes.table.rows]
    for row, point in zip(rows, electrodes.points.tolist(), strict=True):
        row |= {
            axis: f"{at:.10g}".replace("nan", "") for axis, at in zip("xyz", point, strict=True)
        }
    unknown = {
        "EEGCoordinateSystem": "Other",
        "EEGCoordinateUnits": "n/a",
        "EEGCoordinateSystemDescription": "n/a",
    }
    system = {key: value for key, value in electrodes.system.items() if key != "IntendedFor"}
    no_run = [part for part in parts if not part.startswith("run-")]
    files = {
        "_".join([*parts, "electrodes.tsv"]): _table(("name", "x", "y", "z"), rows),
        "_".join([*parts, "electrodes.json"]): _json(
            {"SpatialReference": "orig"} | electrodes.keys
        ),
        "_".join([*no_run, "coordsystem.json"]): _json(system or unknown),
    }
    in_source = path.parent.samefile(electrodes.path.parent)
    _share(path.parent, files, overwrite=overwrite and not in_source)


_EVENT_KEYS = {
    "trial_type": {"Description": "The event. BAD_ marks a span that must not be read as EEG."},
    "sample": {"Description": "The onset in samples of the cleaned recording, from 0."},
}


def _channel_rows(cleaned: ScratchRecording) -> list[dict[str, str]]:
    recording, rows = cleaned.recording, []
    for column, name in enumerate(recording.raw.ch_names):
        source = recording.sidecars.channels.get(name, Row(0, {}))
        row = _with_points(source.cells)
        row |= type_cells(recording.roles[column], recording.types[column], source)
        row |= {"name": recording.names[column], "units": recording.units[column]}
        row["sampling_frequency"] = f"{cleaned.rate:.10g}"
        row["status"] = "bad" if name in recording.raw.info["bads"] else "good"
        if readings(row.get("high_cutoff", "")).get(".", 0) > cleaned.rate / 2:
            row["high_cutoff"] = f"{cleaned.rate / 2:g}"
        rows.append(row)
    return rows


def _event_rows(cleaned: ScratchRecording) -> list[dict[str, str]]:
    """Onsets keep the input's precision, and the source table's rows keep their other columns."""
    recording, diagnostics = cleaned.recording, cleaned.diagnostics
    found = list(
        zip(recording.annotations(cleaned.rate), recording.raw.annotations.extras, strict=True)
    )
    found += [(Annotation(f"BAD_{s.reason}", s.onset, s.duration), {}) for s in diagnostics.bad]
    found += [(Annotation(mark.text, mark.onset), {}) for mark in diagnostics.marks]
    # mne-bids puts the table in the place of the file's markers, so it must have the breaks too.
    present = {(text, round(onset * cleaned.rate)) for (text, onset, _), _ in found}
    for start in segment_starts(diagnostics, cleaned.rate):
        missing = (text for text in MNE_BOUNDARY if (text, start) not in present)
        found += [(Annotation(text, start / cleaned.rate), {}) for text in missing]
    rows, last = [], cleaned.length - 1
    for (text, onset, duration), extras in sorted(found, key=lambda each: each[0].onset):
        cells = {k.removeprefix(EXTRA): str(v) for k, v in extras.items() if k.startswith(EXTRA)}
        text = Row(0, cells).get("trial_type") or text.removesuffix("/")
        onset = min(max(onset, 0), last / cleaned.rate)
        duration = min(duration, cleaned.length / cleaned.rate - onset)
        # BIDS readers split at every tab, quoted or not.
        event = event_cells(Annotation(text.replace("\t", " "), onset, duration))
        rows.append(_with_points(cells) | event | {"sample": str(round(onset * cleaned.rate))})
    return rows


def _participants(dataset: Path) -> dict[str, str]:
    """The source's table, or else a list of its participants. Every job lists them all."""
    rows = [{"participant_id": f"sub-{label}"} for label in participants_in(dataset)]
    files = {}
    with contextlib.suppress(QuietboreError):  # both files are optional
        table, _ = read_table(dataset / "participants.tsv", ("participant_id",))
        listed = {row.get("participant_id"): _with_points(row.cells) for row in table.rows}
        rows = [listed.get(row["participant_id"], row) for row in rows]
        files["participants.json"] = _json(merged([dataset / "participants.json"]))
    return files | {"participants.tsv": _table(("participant_id",), rows)}


def _share(folder: Path, files: Mapping[str, str], *, overwrite: bool = False) -> None:
    for name, text in files.items():
        if overwrite or not os.path.lexists(folder / name):
            write_atomic(folder / name, text, overwrite=True)  # another job may get there first


def _with_points(cells: Mapping[str, str]) -> dict[str, str]:
    """BIDS has no decimal commas."""
    return {name: re.sub(r"^(-?\d+),(\d+)$", r"\1.\2", text) for name, text in cells.items()}


def _table(first: Iterable[str], rows: list[dict[str, str]]) -> str:
    return table_text(list(dict.fromkeys([*first, *(name for row in rows for name in row)])), rows)


def _link_name(dataset: Path) -> str:
    return re.sub(r"[^\w-]", "", dataset.resolve().name) or "source"


def _json(content: Mapping[str, Any]) -> str:
    return json.dumps(content, indent=2) + "\n"
