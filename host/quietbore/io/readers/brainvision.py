"""BrainVision files. MNE reads them, once their text has been checked and put in plain form."""

from __future__ import annotations

import re
import tempfile
from pathlib import Path, PureWindowsPath

import numpy as np

from quietbore.io.brainvision import WRITTEN_BY, as_marked
from quietbore.io.readers.opened import MultiplexedFile, OpenedFile, StatedUnit, check_limits
from quietbore.util.errors import QuietboreError
from quietbore.util.lazy import mne
from quietbore.util.text import read_text

_DTYPES = {"INT_16": "<i2", "INT_32": "<i4", "IEEE_FLOAT_32": "<f4"}
_ENTRY = re.compile(r"^[ \t]*(\w+)[ \t]*=[ \t]*(.*?)[ \t]*$", re.MULTILINE)
_COMMENT = re.compile(r"^[ \t]*\[Comment\]", re.MULTILINE)
_CHANNEL = re.compile(r"Ch\d", re.IGNORECASE)
_REWRITTEN_KEYS = ("codepage", "datafile", "markerfile", "samplinginterval")
_CODE_PAGE = "cp1252"  # what the format means by ANSI; Latin-1 text reads the same in it


def open_brainvision(path: Path) -> OpenedFile:
    text, warnings = read_text(path, _CODE_PAGE), list[str]()
    if not re.match(r"\s*(Brain ?Vision|.*Header File)", text):
        raise QuietboreError("it does not begin as a BrainVision header does")
    settings, *comment = _COMMENT.split(text, maxsplit=1)
    header = {key.casefold(): value for key, value in _ENTRY.findall(settings)}
    channels, interval = (
        int(_number(header, "NumberOfChannels")),
        _number(header, "SamplingInterval"),
    )
    check_limits(channels, 1e6 / interval)
    _check_channels(header, channels)
    data = _find_companion(path, header.get("datafile", ""), (".eeg", ".dat"), warnings)
    if data is None:
        raise QuietboreError(f"its data file, {header.get('datafile', '')!r}, is not beside it")
    markers = _find_companion(path, header.get("markerfile", ""), (".vmrk",), warnings)
    if markers is None and header.get("markerfile"):
        warnings.append(
            f"The marker file {header['markerfile']} is not there, so there are no markers. "
            "Put it beside the header."
        )
    elif markers and not markers.stat().st_size:
        warnings.append(f"The marker file {markers.name} is empty. Copy it again.")
    binary = header.get("dataformat", "BINARY").upper() == "BINARY"
    dtype = np.dtype(_DTYPES.get(header.get("binaryformat", "").upper(), "S1") if binary else "S2")
    multiplexed = header.get("dataorientation", "").upper() == "MULTIPLEXED"
    stored_samples = data.stat().st_size // (channels * dtype.itemsize)
    if "datapoints" in header and (claimed := int(_number(header, "DataPoints"))) > stored_samples:
        shortfall = (
            f"header claims {claimed} samples, but {data.name} has room for {stored_samples}"
        )
        if not (binary and multiplexed):
            raise QuietboreError(f"its {shortfall}")
        warnings.append(f"The file is cut short: its {shortfall}. Copy it again if you can.")
    if not stored_samples:
        raise QuietboreError(f"{data.name} holds no samples")

    with tempfile.TemporaryDirectory() as folder:
        plain = Path(folder, "plain.vhdr")
        plain_markers = _plain_markers(markers, ours=WRITTEN_BY in settings)
        plain.with_suffix(".vmrk").write_text(plain_markers, encoding="utf-8")
        rewritten = f"Codepage=UTF-8\nDataFile={data.resolve()}\nMarkerFile=plain.vmrk"
        parts = _plain_header(settings, rewritten, interval), *comment
        plain.write_text("[Comment]".join(parts), encoding="utf-8")
        raw = mne.io.read_raw_brainvision(plain, verbose="warning")
    gains = np.array([channel["cal"] * channel["range"] for channel in raw.info["chs"]])
    direct = MultiplexedFile(data, dtype, gains) if dtype.kind in "if" and multiplexed else None
    units = {
        channel["ch_name"]: StatedUnit(_unit(header[f"ch{number}"]), channel["range"])
        for number, channel in enumerate(raw.info["chs"], start=1)
    }
    return OpenedFile(raw, [path, data, *filter(None, [markers])], warnings, direct, units=units)


def _unit(entry: str) -> str:
    """The fourth field of a channel's entry. The format's default is the microvolt."""
    return [*entry.split(","), "", "", ""][3].strip().replace("\xc2", "") or "µV"


def _number(header: dict[str, str], key: str) -> float:
    if (text := header.get(key.casefold())) is None:
        raise QuietboreError(f"its header has no {key}")
    if not re.fullmatch(r"\+?\d+\.?\d*([eE][-+]?\d{1,2})?", text) or not float(text):
        raise QuietboreError(f"its {key} is {text!r}, which is not a number above 0")
    return float(text)


def _check_channels(header: dict[str, str], channels: int) -> None:
    if absent := [n for n in range(1, channels + 1) if f"ch{n}" not in header]:
        raise QuietboreError(f"its header claims {channels} channels, but has no Ch{absent[0]}")
    for flag in "UseBigEndianOrder", "DataOffset":  # MNE would read on regardless
        if header.get(flag.casefold(), "NO").upper() not in ("NO", "0"):
            raise QuietboreError(f"its header has {flag}, which is not supported")


def _find_companion(
    header: Path, name: str, suffixes: tuple[str, ...], warnings: list[str]
) -> Path | None:
    """The file that the header names or, if they were all renamed, the one named like it."""
    name = name.replace("$b", header.stem)
    named = [header.parent / each for each in (name, PureWindowsPath(name).name) if each]
    same_stem = [header.with_suffix(suffix) for suffix in (Path(name).suffix, *suffixes) if suffix]
    found = next((path for path in (*named, *same_stem) if path.is_file()), None)
    if found and name and found not in named:
        warnings.append(
            f"The header names {name}, which is not there; {found.name} was read instead. "
            "Check that they belong together."
        )
    return found


def _plain_header(settings: str, rewritten: str, interval: float) -> str:
    lines = ["Brain Vision Data Exchange Header File Version 1.0"]
    for line in settings.strip().split("\n")[1:]:
        line = line.strip()
        entry = _ENTRY.match(line)
        if line.casefold() == "[common infos]":
            lines += ["[Common Infos]", rewritten, f"SamplingInterval={interval}"]
        elif line.startswith("[") and line.endswith("]"):
            lines.append(line)
        elif entry and entry[1].casefold() not in _REWRITTEN_KEYS:
            fields = ",".join(field.strip() for field in entry[2].split(","))
            lines.append(f"{entry[1]}={fields if _CHANNEL.match(entry[1]) else entry[2]}")
    return "\n".join(lines) + "\n"


def _plain_markers(path: Path | None, *, ours: bool) -> str:
    lines = ["Brain Vision Data Exchange Marker File, Version 1.0", "[Common Infos]"]
    lines += ["Codepage=UTF-8", "[Marker Infos]"]
    text = read_text(path, _CODE_PAGE) if path else ""
    if path and text.strip() and "[marker infos]" not in text.casefold():
        raise QuietboreError(f"{path.name} has no [Marker Infos], so it is not a marker file")
    for number, line in enumerate(text.split("\n"), start=1):
        if not re.match(r"\s*Mk\d", line, re.IGNORECASE):
            continue
        fields = [*line.partition("=")[2].split(","), *[""] * 6]
        if ours:
            fields[:2] = as_marked(*fields[:2])
        position, length, channel, date = (field.strip() for field in fields[2:6])
        if not position.isdecimal() or not (length or "1").isdecimal():
            raise QuietboreError(
                f"line {number} of {path and path.name} is not type,description,sample,length: "
                f"{line[:80]!r}"
            )
        dated = f",{date}" if fields[0].strip() == "New Segment" and date.isdecimal() else ""
        kept = f"{fields[0].strip()},{fields[1]},{position},{length or 1},{channel or 0}{dated}"
        if len(lines) == 4 and fields[0].strip() == "New Segment" and int(position) > 1:
            lines.append("Mk1=New Segment,,1,1,0")  # MNE drops a first one, wherever it lies
        lines.append(f"Mk{len(lines) - 3}={kept}")
    return "\n".join(lines) + "\n"
