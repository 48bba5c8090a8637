"""XDF files, as LSL's recorders write them: one stream of EEG, and the streams of markers."""

from __future__ import annotations

import contextlib
import datetime
import logging
import logging.handlers
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from quietbore.io.lsl_description import (
    MARKER_INDEX,
    MARKER_TYPES,
    NUMBERED_MARKER,
    channel_units,
)
from quietbore.io.readers.assembly import LazyRaw, gain_of, join_marks, require, set_marks
from quietbore.io.readers.opened import OpenedFile, check_limits
from quietbore.io.readers.stamps import Timeline
from quietbore.util.errors import QuietboreError
from quietbore.util.lazy import mne

RATE_TOLERANCE = 0.01  # a larger share between the stated and the stamped rate is warned of
UNIT_SAMPLES = 10_000  # about this many are looked at to guess a missing unit

Stream = dict[str, Any]  # as pyxdf gives it: each XML element is a list of its occurrences


def open_xdf(path: Path, name: str = "") -> OpenedFile:
    """`name` is the name or the number of the stream to clean, or "" for the only one of EEG."""
    pyxdf, warnings = require("pyxdf", "XDF"), list[str]()
    with _logged_errors() as errors:
        streams, header = pyxdf.load_xdf(path, dejitter_timestamps=False)
    if errors:
        warnings.append(
            "The file is damaged or cut short, and what could not be read was left out. "
            "Copy it again if you can."
        )
    streams = [stream for stream in streams if len(stream["time_stamps"])]
    eeg = _choose([stream for stream in streams if _is_signal(stream)], name)
    raw = _raw(path, eeg, warnings)
    with contextlib.suppress(ValueError):
        date = datetime.datetime.fromisoformat(_field((header or {}).get("info"), "datetime"))
        raw.set_meas_date(date.replace(tzinfo=date.tzinfo or datetime.UTC).astimezone(datetime.UTC))

    timeline = Timeline(eeg["time_stamps"], rate := raw.info["sfreq"])
    if abs(timeline.period * rate - 1) > RATE_TOLERANCE:
        warnings.append(
            f"The stream states {rate:g} Hz, but is stamped at {1 / timeline.period:.1f} Hz. "
            "The stated rate was used: check it against the amplifier's."
        )
    marks = join_marks(timeline.joins)
    numbered = _numbered_samples(eeg, raw.ch_names)
    for stream in filter(_is_markers, streams):
        texts, times = _markers(stream)
        for text, sample in zip(texts, timeline.samples(times).tolist(), strict=True):
            if numbered and (parts := NUMBERED_MARKER.fullmatch(text)):
                near = numbered.get(int(parts[1]), [sample])
                text, sample = parts[2], near[np.abs(np.subtract(near, sample)).argmin()]
            marks.append((text, sample, 0))
    set_marks(raw, marks, warnings)
    if others := [stream for stream in streams if stream is not eeg and not _is_markers(stream)]:
        warnings.append(
            f"These streams were left out: {_listed(others)}. "
            "To clean one of them, name it in input.xdf_stream."
        )
    return OpenedFile(raw, [path], warnings)


def _choose(signals: list[Stream], name: str) -> Stream:
    if not signals:
        raise QuietboreError("it has no stream of samples at a steady rate")
    if name:
        found = [s for s in signals if name in (_about(s, "name"), str(s["info"]["stream_id"]))]
    else:
        found = [s for s in signals if _about(s, "type").lower() == "eeg"] or signals
    if len(found) != 1:
        raise QuietboreError(
            "set input.xdf_stream in a setup file to the name or number of the one stream to "
            f"clean; it has {_listed(signals)}"
        )
    return found[0]


def _raw(path: Path, stream: Stream, warnings: list[str]) -> mne.io.BaseRaw:
    samples, rate = stream["time_series"], float(_about(stream, "nominal_srate"))
    check_limits(count := samples.shape[1], rate)
    listed = _child(_child(stream["info"], "desc"), "channels") or {}
    channels = [*listed.get("channel", ()), *[None] * count][:count]

    def described(key: str) -> list[str]:
        return [_field(channel, key) for channel in channels]

    excerpt = samples[:: len(samples) // UNIT_SAMPLES + 1].astype(float)
    types, units, scales, guess = channel_units(described, excerpt)
    warnings += filter(None, [guess])
    names = [label or f"E{number}" for number, label in enumerate(described("label"), start=1)]
    if MARKER_INDEX in names:
        column = names.index(MARKER_INDEX)
        types[column], units[column], scales[column] = "misc", "n/a", 1
    units = ["n/a" if kind == "stim" else unit for kind, unit in zip(types, units, strict=True)]
    gains = np.where(np.equal(types, "stim"), 1, scales * list(map(gain_of, units)))
    types = [
        kind if kind == "stim" or gain_of(unit) != 1 else "misc"
        for kind, unit in zip(types, units, strict=True)
    ]
    info = mne.create_info(names, rate, types)
    return LazyRaw(info, len(samples), path, lambda a, b: samples[a:b].T, gains, units)


def _is_markers(stream: Stream) -> bool:
    if _about(stream, "channel_format") == "string":
        return True
    codes = _about(stream, "channel_format").startswith("int") and not _is_steady(stream)
    return codes or _about(stream, "type").lower() in MARKER_TYPES


def _is_steady(stream: Stream) -> bool:
    return float(_about(stream, "nominal_srate")) > 0


def _is_signal(stream: Stream) -> bool:
    return _is_steady(stream) and not _is_markers(stream)


def _markers(stream: Stream) -> tuple[list[str], np.ndarray]:
    """Texts and times. A stream at a steady rate has a marker at each change to a code."""
    rows, times = stream["time_series"], stream["time_stamps"]
    if isinstance(rows, np.ndarray):
        if _is_steady(stream):
            changed = np.diff(rows, axis=0, prepend=0).any(axis=1) & rows.any(axis=1)
            rows, times = rows[changed], times[changed]
        rows = [[f"{value:.10g}" for value in row] for row in rows.tolist()]
    texts = ["/".join(filter(None, row)) for row in rows]
    return list(filter(None, texts)), times[[bool(text) for text in texts]]


def _numbered_samples(eeg: Stream, names: list[str]) -> dict[int, list[int]]:
    """Where Brain Products' bridge put each marker's number. That is exact, and a stamp is not."""
    found: dict[int, list[int]] = {}
    if MARKER_INDEX in names:
        numbers = eeg["time_series"][:, names.index(MARKER_INDEX)]
        for sample in np.flatnonzero(numbers >= 0).tolist():
            found.setdefault(int(numbers[sample]), []).append(sample)
    return found


def _listed(streams: list[Stream]) -> str:
    return ", ".join(f"{_about(s, 'name')!r} (number {s['info']['stream_id']})" for s in streams)


def _about(stream: Stream, key: str) -> str:
    return _field(stream["info"], key)


def _child(element: Any, key: str) -> Any:
    return (element.get(key) or [None])[0] if isinstance(element, dict) else None


def _field(element: Any, key: str) -> str:
    return text.strip() if isinstance(text := _child(element, key), str) else ""


@contextlib.contextmanager
def _logged_errors() -> Iterator[list[logging.LogRecord]]:
    """pyxdf skips a damaged chunk, and only logs that it did."""
    logger, handler = logging.getLogger("pyxdf"), logging.handlers.BufferingHandler(2**31)
    handler.setLevel(logging.ERROR)
    logger.addHandler(handler)
    propagates, logger.propagate = logger.propagate, False
    try:
        yield handler.buffer
    finally:
        logger.propagate = propagates
        logger.removeHandler(handler)
