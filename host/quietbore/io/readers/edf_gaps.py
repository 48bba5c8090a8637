"""The gaps of an EDF+D or BDF+D file, whose records MNE reads as if each followed the last."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from quietbore.core.breaks import MNE_BOUNDARY
from quietbore.util.lazy import mne

CLOCK_ERROR_SECONDS = 0.0011  # some writers round a record's time to the millisecond
# A time-stamped annotation list: onset, duration and texts (EDF+ specification, 2.2.2).
_TAL = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d+\.?\d*))?\x14([^\0]*)")


def annotations_on_samples(
    path: Path, raw: mne.io.BaseRaw, fields: Sequence[range], record_bytes: int, seconds: float
) -> mne.Annotations:
    """The file's annotations with its gaps taken out of their times, and a boundary at each gap.

    `fields` are the bytes of the first record's annotation signals, and `seconds` is a record's
    duration. An annotation within a gap goes to the gap's place.
    """
    rate = raw.info["sfreq"]
    records = list(_lists(path, fields, record_bytes, round(raw.n_times / rate / seconds)))
    starts = np.zeros(len(records))
    for record, lists in enumerate(records):  # one that gives no time follows the last
        follows = starts[record - 1] + seconds if record else 0.0
        starts[record] = float(lists[0][0]) if lists and lists[0][2][:1] == b"\x14" else follows
    ordered, end = np.maximum.accumulate(starts), (raw.n_times - 1) / rate

    def place(time: float, record: int) -> float:
        if not 0 <= time - starts[record] < seconds:  # any record may hold an annotation
            record = max(int(np.searchsorted(ordered, time, side="right")) - 1, 0)
        return float(record * seconds + np.clip(time - starts[record], 0, seconds))

    leaps = np.abs(np.diff(starts) - seconds) > max(CLOCK_ERROR_SECONDS, 0.5 / rate)
    found: dict[tuple[float, float, str], list[str]] = {
        ((record + 1) * seconds, 0.0, text): []
        for record in np.flatnonzero(leaps).tolist()
        for text in MNE_BOUNDARY
    }
    for record, lists in enumerate(records):
        for onset, duration, texts in lists:
            first = place(float(onset), record)
            length = max(place(float(onset) + float(duration or 0), record) - first, 0)
            for text in filter(None, _decoded(texts).split("\x14")):
                name, _, channel = text.rpartition("@@")  # MNE's way to name a channel
                named = [channel] if name and channel in raw.ch_names else []
                key = min(first, end), length, name if named else text
                found.setdefault(key, []).extend(named)
    onsets, durations, names = ([key[n] for key in found] for n in range(3))
    return mne.Annotations(onsets, durations, names, ch_names=list(found.values()))


def _lists(
    path: Path, fields: Sequence[range], record_bytes: int, count: int
) -> Iterator[list[tuple[bytes, bytes, bytes]]]:
    """Each record's annotation lists. The first, whose first text is empty, times the record."""
    with path.open("rb") as file:
        for record in range(count):
            lists = []
            for field in fields:
                file.seek(field.start + record * record_bytes)
                lists += _TAL.findall(file.read(len(field)))
            yield lists


def _decoded(text: bytes) -> str:
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("latin-1")
