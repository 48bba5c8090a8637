"""An EDF+ file, written by edfio."""

from __future__ import annotations

import math
import re
from pathlib import Path

import edfio
import numpy as np

from quietbore.io.brainvision import MICROVOLTS
from quietbore.io.readers.edf import TYPE_PREFIX
from quietbore.io.recording import Recording
from quietbore.io.writers.scratch import ScratchRecording
from quietbore.util.errors import QuietboreError

LABEL_LENGTH, NUMBER_LENGTH = 16, 8
MAX_DIGITAL, MAX_PHYSICAL = 32767, 9_999_999
MIN_RECORD_SECONDS = 0.02  # shorter records need less padding, and make a larger file
COARSE_MICROVOLTS = 0.5  # a larger quantisation step is warned of; it nears an amplifier's noise


def check_edf(recording: Recording, rate: float) -> None:
    """Refuse, before any cleaning, what the format cannot hold."""
    for name in recording.names:
        if len(name) > LABEL_LENGTH or not (name.isascii() and name.isprintable()):
            raise QuietboreError(
                f"EDF cannot hold the channel name {name!r}: it takes {LABEL_LENGTH} ASCII "
                "characters; set channels.names, or choose another format"
            )
    if not _record_sizes(rate):
        raise QuietboreError(f"EDF cannot hold a rate of {rate:g} Hz; choose another with --rate")


def write_edf(path: Path, scratch: ScratchRecording) -> list[str]:
    """Write the file, and return warnings about what the format could not hold."""
    recording, rate, length = scratch.recording, scratch.rate, scratch.length
    size = min(_record_sizes(rate), key=lambda size: (-length % size, -size))
    padding = -length % size
    lows, highs = _ranges(scratch)
    steps = (highs - lows) / (2 * MAX_DIGITAL)
    counts = np.empty((len(lows), length + padding), np.int16)
    for start, stop in scratch.pieces():
        levels = np.rint((np.nan_to_num(scratch.read(start, stop)) - lows) / steps) - MAX_DIGITAL
        counts[:, start:stop] = levels.clip(-MAX_DIGITAL, MAX_DIGITAL).T
    counts[:, length:] = counts[:, length - 1 : length]
    signals = [
        edfio.EdfSignal.from_digital(
            counts[column],
            rate,
            label=name,
            transducer_type=TYPE_PREFIX + recording.types[column],
            physical_dimension=_ascii(recording.units[column]),
            physical_range=(lows[column], highs[column]),
            digital_range=(-MAX_DIGITAL, MAX_DIGITAL),
        )
        for column, name in enumerate(recording.names)
    ]
    markers = scratch.markers() + [("BAD_padding", length, padding)] * bool(padding)
    annotations = [
        edfio.EdfAnnotation(first / rate, count / rate or None, re.sub(r"[\x00-\x1f]", " ", text))
        for text, first, count in markers
    ]
    warnings = [
        f"EDF needs whole records, so {padding} samples were added, as BAD_padding."
    ] * bool(padding)
    if (date := recording.raw.info["meas_date"]) and not 1985 <= date.year <= 2084:
        date, warnings = None, [*warnings, "EDF cannot hold this recording's date."]
    edfio.Edf(
        signals,
        recording=edfio.Recording(startdate=date.date() if date else None),
        starttime=date.time().replace(microsecond=0) if date else None,
        data_record_duration=size / rate,
        annotations=annotations,
    ).write(path)
    if coarse := [n for n in recording.voltages if steps[n] > COARSE_MICROVOLTS]:
        worst = max(coarse, key=steps.__getitem__)
        warnings.append(
            f"EDF's 16 bits leave steps of up to {steps[worst]:.1f} µV, "
            f"on {recording.names[worst]}; another format would keep more."
        )
    return warnings


def _record_sizes(rate: float) -> list[int]:
    """Samples in a record, for each duration up to a second that the header can state exactly."""
    sizes = range(math.ceil(MIN_RECORD_SECONDS * rate), math.ceil(rate) + 1)
    return [size for size in sizes if len(repr(size / rate)) <= NUMBER_LENGTH]


def _ranges(scratch: ScratchRecording) -> tuple[np.ndarray, np.ndarray]:
    """Each channel's limits, as whole numbers. Codes get a step of exactly 1, if they fit."""
    pieces = (np.nan_to_num(scratch.read(*piece)) for piece in scratch.pieces())
    extremes = np.array([(rows.min(axis=0), rows.max(axis=0)) for rows in pieces], float)
    lows, highs = np.floor(extremes[:, 0].min(axis=0)), np.ceil(extremes[:, 1].max(axis=0))
    highs = np.maximum(highs, lows + 1)
    codes = scratch.recording.codes
    highs[codes] = np.maximum(highs[codes], lows[codes] + 2 * MAX_DIGITAL)
    if (wide := np.flatnonzero((lows < -MAX_PHYSICAL) | (highs > MAX_PHYSICAL))).size:
        name = scratch.recording.names[wide[0]]
        raise QuietboreError(f"EDF cannot hold the range of {name}; choose another format")
    return lows, highs


def _ascii(unit: str) -> str:
    unit = "uV" if unit == MICROVOLTS else "" if unit == "n/a" else unit.replace("µ", "u")
    return unit.encode("ascii", "replace").decode()[:NUMBER_LENGTH]
