"""Neuroscan's continuous files. Their headers often give no sample width and a wrong length."""

from __future__ import annotations

import contextlib
import datetime
import struct
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from quietbore.config.input import InputSettings
from quietbore.core.breaks import MNE_BOUNDARY
from quietbore.io.readers.assembly import LazyRaw
from quietbore.io.readers.neuroscan_samples import SampleFile, choose_layout, find_length
from quietbore.io.readers.opened import OpenedFile, check_limits
from quietbore.util.errors import QuietboreError
from quietbore.util.lazy import mne

SETUP_BYTES = 900
# Only the fields that are used, each at its offset.
_SETUP = np.dtype(
    {
        "names": ["date", "time", "channels", "rate", "samples", "event_table", "seconds", "block"],
        "formats": ["S10", "S12", "<u2", "<u2", "<u4", "<u4", "<f4", "<i4"],
        "offsets": [225, 235, 370, 376, 864, 886, 890, 894],
        "itemsize": SETUP_BYTES,
    }
)
_ELECTRODE = np.dtype(
    {
        "names": ["label", "bad", "baseline", "sensitivity", "calibration"],
        "formats": ["S10", "u1", "<i2", "<f4", "<f4"],
        "offsets": [0, 14, 47, 59, 71],
        "itemsize": 75,
    }
)
_TABLE = struct.Struct("<BII")  # kind, bytes, offset
_EVENT = struct.Struct("<HBBI")  # stimulus, keyboard, keypad and accept flags, place
_EVENT_BYTES = {1: 8, 2: 19, 3: 19}
_DC_RESET, _REJECT, _ACCEPT, _PAUSE = 0xB, 0xC, 0xD, 0xE
COUNTS_PER_UNIT = 204.8


class _Event(NamedTuple):
    row: int  # its sample, counted from 1
    stimulus: int
    keyboard: int
    flags: int


def open_neuroscan(path: Path, settings: InputSettings) -> OpenedFile:
    size, warnings = path.stat().st_size, list[str]()
    with path.open("rb") as file:
        if size < SETUP_BYTES:
            raise QuietboreError("it is too short to be a Neuroscan file")
        setup = np.fromfile(path, _SETUP, 1)[0]
        channels, rate = int(setup["channels"]), float(setup["rate"])
        check_limits(channels, rate)
        start = SETUP_BYTES + channels * _ELECTRODE.itemsize
        if size <= start:
            raise QuietboreError(f"its header claims {channels} channels, and no samples follow")
        electrodes = np.fromfile(path, _ELECTRODE, channels, offset=SETUP_BYTES)
        end, kind, table = _event_table(file, int(setup["event_table"]), start, size)
    if not kind:
        warnings.append(
            "The file's event table is missing, so it has no markers, and may be cut short. "
            "Copy it again, or give the markers with --events."
        )
    # Some files whose header gives a block size, in bytes, have no blocks.
    layouts = [
        SampleFile(path, start, end - start, channels, width, block)
        for width in ([settings.cnt_bits // 8] if settings.cnt_bits else [2, 4])
        for block in sorted({1, max(int(setup["block"]) // width, 1)})
    ]
    samples = choose_layout(layouts, int(setup["samples"]))
    events = _events(kind, table, samples)
    length = _length(setup, samples, events, settings, warnings)

    names = [_text(label) or f"E{n}" for n, label in enumerate(electrodes["label"], start=1)]
    info = mne.create_info(names, rate, "eeg")
    info["bads"] = [name for name, bad in zip(info.ch_names, electrodes["bad"], strict=True) if bad]
    volts = 1e-6 * electrodes["sensitivity"].astype(float) * electrodes["calibration"]
    baselines = electrodes["baseline"].astype(float)[:, None]

    def read(start: int, stop: int) -> np.ndarray:
        return samples.read(start, stop) - baselines

    raw = LazyRaw(info, length, path, read, volts / COUNTS_PER_UNIT)
    raw.set_meas_date(_date(_text(setup["date"]), _text(setup["time"])))
    raw.set_annotations(_annotations(events, length, rate, warnings))
    return OpenedFile(raw, [path], warnings)


def _event_table(file: BinaryIO, place: int, start: int, size: int) -> tuple[int, int, bytes]:
    """Where the samples end, and the table's kind and content. Its place wraps at 4 GB."""
    for end in range(place, size - _TABLE.size + 1, 2**32):
        file.seek(end)
        kind, length, _ = _TABLE.unpack(file.read(_TABLE.size))
        fits = end >= start and length <= size - file.tell()
        if fits and kind in _EVENT_BYTES and length % _EVENT_BYTES[kind] == 0:
            return end, kind, file.read(length)
    return place if start < place <= size < 2**32 else size, 0, b""


def _events(kind: int, table: bytes, samples: SampleFile) -> list[_Event]:
    events, place = [], samples.start
    for at in range(0, len(table), _EVENT_BYTES.get(kind, 1)):
        stimulus, keyboard, flags, stored = _EVENT.unpack_from(table, at)
        place += (stored - place + 2**31) % 2**32 - 2**31  # these wrap too
        row = stored if kind == 3 else (place - samples.start) // (samples.channels * samples.width)
        if not 0 <= row <= samples.room:
            place = samples.start + samples.size
        events.append(_Event(row, stimulus, keyboard, flags))
    return events


def _length(
    setup: Any,
    samples: SampleFile,
    events: list[_Event],
    settings: InputSettings,
    warnings: list[str],
) -> int:
    claimed, room = int(setup["samples"]), samples.room
    if settings.cnt_samples > room:
        raise QuietboreError(f"input.cnt_samples is {settings.cnt_samples}, but it holds {room}")
    if settings.cnt_samples or not room:
        return settings.cnt_samples
    inside = [event for event in events if 0 < event.row <= room]
    hints = [event.row for event in inside[-1:] if event.flags >> 4 == _PAUSE]
    if 0 < (timed := float(setup["seconds"]) * int(setup["rate"])) < room:
        hints.append(round(timed))
    last_event = max((e.row - 1 for e in inside if e.flags >> 4 != _PAUSE), default=0)
    length = find_length(samples, claimed, hints, last_event)
    if length < room:
        warnings.append(
            f"After the file's {length} samples come other data, the size of {room - length} more, "
            f"which were left out. If they are samples, set input.cnt_samples to {room}."
        )
    elif claimed != length and not settings.cnt_bits:
        warnings.append(
            f"The file's header gives {claimed} samples; it holds {length} of "
            f"{8 * samples.width} bits. If that is wrong, set input.cnt_bits or input.cnt_samples."
        )
    return length


def _annotations(
    events: list[_Event], length: int, rate: float, warnings: list[str]
) -> mne.Annotations:
    """Named and placed as MNE's own reader has them."""
    marks: list[tuple[int, int, str]] = []
    rejected, outside = None, 0
    for row, stimulus, keyboard, flags in events:
        sample = max(row - 1, 0)
        if not 0 <= row <= length:
            outside += 1
        elif flags >> 4 in (_DC_RESET, _PAUSE):
            if 0 < row < length:  # the recording's end is marked as a pause too
                marks += [(row, 0, text) for text in MNE_BOUNDARY]
        elif flags >> 4 == _REJECT:
            rejected = sample if rejected is None else rejected
        elif flags >> 4 == _ACCEPT:
            marks += [] if rejected is None else [(rejected, sample - rejected, "BAD_rejected")]
            rejected = None
        elif flags & 0xF:
            marks.append((sample, 0, f"KeyPad Response {flags & 0xF}"))
        else:
            marks.append(
                (sample, 0, f"Keyboard Response {keyboard}" if keyboard else f"{stimulus}")
            )
    if rejected is not None:
        marks.append((rejected, length - rejected, "BAD_rejected"))
    if outside:
        warnings.append(
            f"Events that lie past the end of the data were dropped: {outside}. "
            "The file may be cut short: check its length."
        )
    onsets, durations = (np.array([mark[n] for mark in marks]) / rate for n in (0, 1))
    return mne.Annotations(onsets, durations, [text for _, _, text in marks])


def _text(field: bytes) -> str:
    return field.partition(b"\0")[0].decode("latin-1").strip()


def _date(day: str, time: str) -> datetime.datetime | None:
    for form in "%m/%d/%y", "%m/%d/%Y":
        with contextlib.suppress(ValueError):
            date = datetime.datetime.strptime(f"{day} {time}", f"{form} %H:%M:%S")
            return date.replace(tzinfo=datetime.UTC) if date.year > 1970 else None
    return None
