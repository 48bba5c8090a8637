"""ANT Neuro's `.cnt` files, whose compressed samples antio reads."""

from __future__ import annotations

import itertools
import re
from pathlib import Path
from typing import Any

from quietbore.io.readers.assembly import (
    LazyRaw,
    Mark,
    gain_of,
    is_voltage,
    join_marks,
    require,
    set_marks,
)
from quietbore.io.readers.opened import OpenedFile, check_limits
from quietbore.util.errors import QuietboreError
from quietbore.util.lazy import mne
from quietbore.util.text import read_text

_SIZE_BYTES = {b"RIFF": 4, b"RF64": 8}  # of the field that follows each signature
_AUXILIARY = re.compile(r"(BIP|AUX) ?\d+", re.IGNORECASE)
_SEGMENT = re.compile(r"^\s*[\d.]+[ \t]+\S+[ \t]+(\d+)\s*$", re.MULTILINE)  # day, fraction, samples


def is_ant(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) in _SIZE_BYTES


def open_ant(path: Path) -> OpenedFile:
    antio, warnings = require("antio", "ANT Neuro's .cnt"), list[str]()
    with path.open("rb") as file:
        claimed = int.from_bytes(file.read(_SIZE_BYTES[file.read(4)]), "little")
    if not 0 < claimed <= path.stat().st_size:  # antio's library may crash on such a file
        raise QuietboreError("it is cut short, and ANT Neuro keeps the index of samples at the end")
    if path.suffix != ".cnt":
        raise QuietboreError("ANT Neuro's reader needs the name to end in .cnt, in lower case")
    try:
        cnt = antio.read_cnt(path)
    except RuntimeError as error:
        raise QuietboreError("it begins as an ANT Neuro file does, but is damaged") from error
    rate, length = cnt.get_sample_frequency(), cnt.get_sample_count()
    check_limits(cnt.get_channel_count(), rate)
    names, units, *_ = antio.parser.read_info(cnt)
    types = [
        "eeg" if is_voltage(unit) and not _AUXILIARY.fullmatch(name) else "misc"
        for name, unit in zip(names, units, strict=True)
    ]
    info = mne.create_info(names, rate, types)
    info.set_meas_date(antio.parser.read_meas_date(cnt))

    def read(start: int, stop: int) -> Any:
        return antio.parser.read_data(cnt, start, stop)

    raw = LazyRaw(info, length, path, read, map(gain_of, units), units)
    events, segments = path.with_suffix(".evt"), path.with_suffix(".seg")
    marks, joins = _events(antio.parser.read_triggers(cnt), length)
    if segments.is_file():  # it lists every segment but the first
        counts = map(int, reversed(_SEGMENT.findall(read_text(segments, "cp1252"))))
        joins |= {length - count for count in itertools.accumulate(counts)}
    if not marks and not events.is_file():
        warnings.append(
            f"The file has no markers. If {events.name} exists, put it beside the file."
        )
    set_marks(raw, marks + join_marks(at for at in joins if 0 < at < length), warnings)
    return OpenedFile(raw, [path, *filter(Path.is_file, [events, segments])], warnings)


def _events(triggers: Any, length: int) -> tuple[list[Mark], set[int]]:
    """The markers, named as MNE names them, and the samples where acquisition was interrupted."""
    onsets, durations, texts, _, disconnections = triggers
    marks: list[Mark] = list(zip(texts, onsets, durations, strict=True))
    for start in disconnections["start"]:
        stop = min((at for at in disconnections["stop"] if at >= start), default=length)
        marks.append(("BAD_disconnection", start, stop - start))
    joins = {at for text, at, _ in marks if text == "impedance"}
    # The last impedance check and a final disconnection lie just past the last sample.
    marks = [(text, at - (at == length), count) for text, at, count in marks]
    return marks, {at for at in joins if 1 < at < length - 1}.union(*disconnections.values())
