"""Finding the raw recording that a cleaned one was made from."""

from __future__ import annotations

import json
from pathlib import Path, PureWindowsPath
from typing import Any, NamedTuple

from quietbore.config.channels import ChannelSettings
from quietbore.config.setup import Setup, setup_from
from quietbore.io.cleaned import CLEANED_SUFFIXES
from quietbore.io.recording import Recording
from quietbore.util.errors import QuietboreError
from quietbore.util.text import read_text

LENGTH_SLACK_SECONDS = 0.11  # an output sample at the lowest rate, or an EDF's padding
DATE_SLACK_SECONDS = 1.0  # EDF and EEGLAB keep whole seconds
EDF_NO_DATE = 1985  # the year that stands for none

Sidecar = dict[str, Any]


class Pair(NamedTuple):
    """One of the recordings may be absent, and `notes` then say why. `sidecar` may be empty."""

    cleaned: Recording | None
    raw: Recording | None
    sidecar: Sidecar
    notes: list[str]


def open_pair(path: Path, raw_path: Path | None = None) -> Pair:
    """Open `path` with its raw recording. A `raw_path` that does not match it is refused."""
    shown = Recording.open(path)
    path = shown.files[0]  # the header, if another of its files was named
    sidecar = _sidecar_of(path)
    if raw_path:
        return Pair(shown, _partner(shown, raw_path, sidecar), sidecar, [])
    if not sidecar:
        note = (
            f"{path.name} is shown alone, as raw: no sidecar says that it was cleaned. To compare, "
            "view the cleaned file, with --raw if need be."
        )
        return Pair(None, shown, {}, [note])
    try:
        return Pair(shown, _partner(shown, _beside(path, sidecar), sidecar), sidecar, [])
    except QuietboreError as error:
        note = f"There is no raw signal to compare with: {error}. Give its file with --raw."
        return Pair(shown, None, sidecar, [note])


def _sidecar_of(path: Path) -> Sidecar:
    """Empty unless it is ours, and describes this file."""
    try:
        sidecar = json.loads(read_text(path.with_suffix(".json")))
    except (QuietboreError, RecursionError, ValueError):
        return {}
    if not (isinstance(sidecar, dict) and "quietbore" in sidecar):
        return {}
    # After `clean a.edf -o a.vhdr`, a.json lies beside both.
    others = (path.with_suffix(suffix) for suffix in CLEANED_SUFFIXES if suffix != path.suffix)
    is_input = sidecar.get("input") == path.name and any(other.exists() for other in others)
    return {} if is_input or path.suffix not in CLEANED_SUFFIXES else sidecar


def _beside(path: Path, sidecar: Sidecar) -> Path:
    """A sidecar may come from anyone, so it cannot lead out of its folder."""
    name = sidecar.get("input")
    if not isinstance(name, str) or name in ("", "..") or PureWindowsPath(name).name != name:
        raise QuietboreError("the sidecar does not give its name")
    if name == path.name or not (path.parent / name).exists():
        raise QuietboreError(f"it was called {name}, and is not in this folder")
    return path.parent / name


def _partner(cleaned: Recording, path: Path, sidecar: Sidecar) -> Recording:
    try:
        setup = setup_from({"input": sidecar["setup"]["input"]})
        renamed = bool(sidecar["setup"]["channels"]["names"])
    except (KeyError, TypeError, QuietboreError):
        setup, renamed = Setup(), False
    raw = Recording.open(path, input=setup.input)
    if renamed and len(raw.names) == len(cleaned.names) and raw.names != cleaned.names:
        raw = Recording.open(path, ChannelSettings(cleaned.names), setup.input)
    if difference := _difference(cleaned, raw, recorded=sidecar.get("live") is True):
        raise QuietboreError(
            f"{path.name} is not what {cleaned.files[0].name} was cleaned from: {difference}"
        )
    return raw


def _difference(cleaned: Recording, raw: Recording, *, recorded: bool) -> str:
    if raw.files[0].samefile(cleaned.files[0]):
        return "they are the same file"
    if _sidecar_of(raw.files[0]):
        return "it has been cleaned itself"
    if lacking := [name for name in cleaned.names if name not in raw.names]:
        return f"it has no channel {lacking[0]!r}"
    if raw.rate < cleaned.rate * (1 - 1e-6):
        return f"its rate, {raw.rate:g} Hz, is lower than {cleaned.rate:g} Hz"
    began, ours = (each.raw.info["meas_date"] for each in (raw, cleaned))
    dated = began and ours and min(began.year, ours.year) > EDF_NO_DATE
    if dated and abs((began - ours).total_seconds()) > DATE_SLACK_SECONDS:
        return f"it began at {began:%Y-%m-%d %H:%M:%S}, not {ours:%Y-%m-%d %H:%M:%S}"
    seconds, wanted = (each.length / each.rate for each in (raw, cleaned))
    # The files of a recording that was killed end at different times.
    if abs(seconds - wanted) > LENGTH_SLACK_SECONDS and not (dated and recorded):
        return f"it lasts {seconds:.1f} s, not {wanted:.1f} s"
    return ""
