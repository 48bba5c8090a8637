"""Curry's `.cdt` and `.dat` files, which MNE reads once the header is known to suit it."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path

from quietbore.io.readers.assembly import Mark, join_marks, require, set_marks
from quietbore.io.readers.opened import OpenedFile, check_limits
from quietbore.util.errors import QuietboreError
from quietbore.util.lazy import mne
from quietbore.util.text import read_text

# The suffixes of the headers, and of the event files, that go with each kind of data file.
_HEADERS = {".cdt": (".cdt.dpa", ".cdt.dpo"), ".dat": (".dap",)}
_EVENTS = {".cdt": (".cdt.cef", ".cdt.ceo"), ".dat": (".cef", ".ceo")}
_ENTRY = re.compile(r"^[ \t]*(\w+)[ \t]*=[ \t]*(\S*)", re.MULTILINE)
_COMPRESSED = "{2912E8D8-F5C8-4E25-A8E7-A1385967DA09}"


def curry_data(path: Path) -> Path | None:
    """The data file of the Curry recording that `path` is a part of, if it is."""
    if path.suffix in (".dpa", ".dpo", ".cef", ".ceo") and path.stem.endswith(".cdt"):
        return path.with_suffix("")
    if path.suffix in (".dat", ".dap", ".rs3", ".cef", ".ceo"):
        return path.with_suffix(".dat") if path.with_suffix(".dap").is_file() else None
    return path if path.suffix == ".cdt" else None


def open_curry(path: Path) -> OpenedFile:
    require("curryreader", "Curry's format")
    from mne.io.curry.curry import RawCurry  # read_raw_curry would make epochs of segments

    header, events = _companion(path, _HEADERS), _companion(path, _EVENTS)
    if header is None:
        wanted = " or ".join(path.with_suffix(suffix).name for suffix in _HEADERS[path.suffix])
        raise QuietboreError(f"its header, {wanted}, is not beside it")
    segment = _check_header(path, read_text(header, "cp1252"))
    raw, warnings = RawCurry(path, verbose="warning"), list[str]()
    _type_trigger_channel(raw)
    marks = _events(read_text(events, "cp1252")) if events else []
    joins = range(segment, raw.n_times, segment) if segment > 0 else ()
    set_marks(raw, marks + join_marks(joins), warnings)
    others = [header, events, path.with_suffix(".rs3")]
    return OpenedFile(raw, [path, *(each for each in others if each and each.exists())], warnings)


def _companion(path: Path, suffixes: Mapping[str, tuple[str, ...]]) -> Path | None:
    return next(filter(Path.is_file, map(path.with_suffix, suffixes[path.suffix])), None)


def _check_header(path: Path, text: str) -> int:
    """Refuse what MNE would misread. Return the samples in a segment, or -1 if not stated."""
    # The first of each key counts. Curry 6 spells NumSamples as NUM_SAMPLES.
    entries = {key.replace("_", "").lower(): value for key, value in _ENTRY.findall(text)[::-1]}
    try:
        samples, channels = int(entries["numsamples"]), int(entries["numchannels"])
        segments, rate = int(entries["numtrials"]), float(entries["samplefreqhz"])
        rate = rate or 1e6 / float(entries["sampletimeusec"])
    except (KeyError, ValueError, ZeroDivisionError) as error:
        raise QuietboreError("its header gives no length, channel count or rate") from error
    check_limits(channels, rate)
    if _COMPRESSED in text or entries.get("datasamporder") == "CHAN":
        kind = "compressed" if _COMPRESSED in text else "stored one channel after another"
        raise QuietboreError(f"it is {kind}; save it from Curry as raw float, sample by sample")
    room = path.stat().st_size // (4 * channels)
    if entries.get("dataformat") != "ASCII" and samples * segments > room:
        raise QuietboreError(
            f"it is cut short: its header claims {samples * segments} samples, and it holds {room}"
        )
    return samples if segments > 1 else -1


def _type_trigger_channel(raw: mne.io.BaseRaw) -> None:
    """Curry states the codes' unit as µV, and MNE would scale them to volts."""
    for column, name in enumerate(raw.ch_names):
        if name.lower() == "trigger":
            raw.set_channel_types({name: "stim"}, on_unit_change="ignore", verbose="error")
            raw._cals[column] = 1.0


def _events(text: str) -> list[Mark]:
    """Each is named by its remark or else its code. MNE gives all of a code the first's remark."""
    rows = [row for line in _list(text, "NUMBER_LIST") if (row := line.split())]
    remarks = [remark.strip() for remark in _list(text, "REMARK_LIST")] + [""] * len(rows)
    return [
        (remark or row[2], int(row[0]), int(row[5]) - int(row[0]) if row[4] != row[5] else 0)
        for row, remark in zip(rows, remarks, strict=False)
    ]


def _list(text: str, name: str) -> list[str]:
    found = re.search(rf"{name} START_LIST[^\n]*\n(.*?){name} END_LIST", text, re.DOTALL)
    return found[1].split("\n") if found else []
