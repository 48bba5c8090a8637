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
DIGITAL, STEPS, MAX_PHYSICAL = (-32768, 32767), 65535, 9_999_999
MIN_RECORD_SECONDS = 0.02  # shorter records need less padding, and make a larger file
COARSE_MICROVOLTS = 0.5  # a larger quantisation step is warned of; it nears an amplifier's noise
FEWEST_STEPS = 256  # over a sensor's range; fewer are warned of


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
    extremes, whole = _extremes(scratch)
    lines = [column for column in recording.codes if whole[column]]
    cut = [column for column in lines if not _holds_codes(*extremes[column])]
    extremes[cut] = 0, STEPS
    ranges = [_range(name, extremes[n], n in lines) for n, name in enumerate(recording.names)]
    lows, highs = np.array([_as_stated(each) for each in ranges]).T
    steps = (highs - lows) / STEPS
    counts = np.empty((len(lows), length + padding), np.int16)
    for start, stop in scratch.pieces():
        values = np.nan_to_num(scratch.read(start, stop))
        values[:, cut] %= STEPS + 1
        counts[:, start:stop] = (np.rint((values - lows) / steps).clip(0, STEPS) + DIGITAL[0]).T
    counts[:, length:] = counts[:, length - 1 : length]
    signals = [
        edfio.EdfSignal.from_digital(
            counts[column],
            rate,
            label=name,
            transducer_type=TYPE_PREFIX + recording.types[column],
            physical_dimension=_ascii(recording.units[column]),
            physical_range=ranges[column],
            digital_range=DIGITAL,
        )
        for column, name in enumerate(recording.names)
    ]
    markers = scratch.markers() + [("BAD_padding", length, padding)] * bool(padding)
    annotations = [
        edfio.EdfAnnotation(first / rate, count / rate or None, re.sub(r"[\x00-\x1f]", " ", text))
        for text, first, count in markers
    ]
    if padding:
        scratch.diagnostics.notes.append(
            f"EDF needs whole records, so {padding} samples were added, as BAD_padding."
        )
    warnings = []
    if (date := recording.raw.info["meas_date"]) and not 1985 <= date.year <= 2084:
        date = None
        warnings.append("EDF cannot hold this recording's date; another format would keep it.")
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
    for column in recording.others:
        if 0 < np.ptp(extremes[column]) < FEWEST_STEPS * steps[column]:
            name = recording.names[column]
            warnings.append(f"{name} varies too little for EDF; another format would keep it.")
    for column in cut:
        name = recording.names[column]
        warnings.append(f"EDF holds only the lower 16 bits of {name}; another format holds all.")
    return warnings


def _record_sizes(rate: float) -> list[int]:
    """Samples in a record, for each duration up to a second that the header can state exactly."""
    sizes = range(math.ceil(MIN_RECORD_SECONDS * rate), math.ceil(rate) + 1)
    return [size for size in sizes if len(repr(size / rate)) <= NUMBER_LENGTH]


def _extremes(scratch: ScratchRecording) -> tuple[np.ndarray, np.ndarray]:
    """Each channel's least and greatest value, and whether all its values are whole numbers."""
    pieces = (np.nan_to_num(scratch.read(*piece)) for piece in scratch.pieces())
    found = [(p.min(axis=0), p.max(axis=0), (p == np.rint(p)).all(axis=0)) for p in pieces]
    lows, highs, whole = np.array(found, float).transpose(1, 0, 2)
    return np.column_stack([lows.min(axis=0), highs.max(axis=0)]), whole.all(axis=0)


def _holds_codes(low: float, high: float) -> bool:
    return high - low <= STEPS and -MAX_PHYSICAL <= low <= MAX_PHYSICAL - STEPS


def _range(name: str, extremes: np.ndarray, is_line: bool) -> tuple[float, float]:
    """A channel's limits. Codes get a step of exactly 1."""
    low, high = extremes
    if low < -MAX_PHYSICAL or high > MAX_PHYSICAL:
        raise QuietboreError(f"EDF cannot hold the range of {name}; choose another format")
    return float(low), float(low + STEPS if is_line else high if high > low else low + 1)


def _as_stated(limits: tuple[float, float]) -> tuple[float, float]:
    """The limits once edfio has rounded them outwards, to fit the header."""
    signal = edfio.EdfSignal.from_digital(np.zeros(1, np.int16), 1, physical_range=limits)
    return signal.physical_min, signal.physical_max


def _ascii(unit: str) -> str:
    unit = "uV" if unit == MICROVOLTS else "" if unit == "n/a" else unit.replace("µ", "u")
    return unit.replace("°", "deg").encode("ascii", "replace").decode()[:NUMBER_LENGTH]
