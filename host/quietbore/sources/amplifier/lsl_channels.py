"""An LSL stream's channels, from its description."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from quietbore.io.brainvision import MICROVOLTS
from quietbore.sources.amplifier.montage import NO_UNIT, Montage

_VOLTAGE = re.compile(r"(n|nano|u|µ|μ|micro|m|milli|) ?v(olts?)?", re.IGNORECASE)
_PREFIXES = {"n": -9, "nano": -9, "m": -3, "milli": -3, "": 0}  # any other is micro
_POWER_OF_TEN = re.compile(r"-?\d{1,2}")  # as mne-lsl gives a unit
_TYPES = {"ekg": "ecg", "exg": "eeg", "": "eeg"} | {t: t for t in ("eeg", "ecg", "eog", "emg")}
_TYPES |= dict.fromkeys(("stim", "trg", "trigger", "marker", "markers"), "stim")
_BODY = ("eeg", "ecg", "eog", "emg")


def described(info: Any, key: str) -> list[str]:
    """Each channel's entry under `key`, or "" where the stream has none."""
    values, channel = [], info.desc().child("channels").child("channel")
    for _ in range(info.channel_count()):
        values.append(channel.child_value(key).strip())
        channel = channel.next_sibling("channel")
    return values


def montage_of(info: Any, samples: NDArray[Any]) -> tuple[Montage, str]:
    """The montage of a stream that begins with `samples`, and any guess that had to be made."""
    types = [_TYPES.get(kind.lower(), "misc") for kind in described(info, "type")]
    stated = described(info, "unit")
    units, scales, unknown = [MICROVOLTS] * len(types), np.ones(len(types)), []
    for column, (kind, unit) in enumerate(zip(types, stated, strict=True)):
        if voltage := _VOLTAGE.fullmatch(unit):
            scales[column] = 10.0 ** (6 + _PREFIXES.get(voltage[1].lower(), -6))
        elif _POWER_OF_TEN.fullmatch(unit) and (kind in _BODY or unit != "0"):
            scales[column] = 10.0 ** (6 + int(unit))
        elif kind in _BODY and unit.lower() in ("", "none", NO_UNIT):
            unknown.append(column)
        else:
            units[column] = unit if unit not in ("", "0", "none") else NO_UNIT
    guess = ""
    if unknown:  # no electrode reaches a volt, and no EEG stays under a microvolt
        peak = np.abs(np.nan_to_num(samples[:, unknown])).max(axis=0)
        in_volts = 0 < np.median(peak) < 0.5
        scales[unknown] = 1e6 if in_volts else 1
        guess = (
            f"The stream gives no unit; by their size, its samples are {'V' if in_volts else 'µV'}."
        )
    for column, factor in enumerate(described(info, "scaling_factor")):
        if re.fullmatch(r"\d*\.?\d+(e-?\d)?", factor) and float(factor):
            scales[column] *= float(factor)
    names = tuple(described(info, "label"))
    rate = float(info.nominal_srate())
    return Montage(rate, names, tuple(types), tuple(units), tuple(scales.tolist())), guess
