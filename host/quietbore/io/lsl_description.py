"""The description of an LSL stream's channels, as XDF lays it out."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

import quietbore
from quietbore.core.layout import Role
from quietbore.io.brainvision import MICROVOLTS

NO_UNIT = "n/a"
MARKER_TYPES = ("markers", "marker", "annotations", "events", "triggers")  # of streams
# Brain Products' bridge numbers its markers, and puts each number on a channel of this name.
MARKER_INDEX = "MkIdx"
NUMBERED_MARKER = re.compile(r"mk(\d+)=(.*)", re.DOTALL)

_VOLTAGE = re.compile(r"(n|nano|u|µ|μ|micro|m|milli|) ?v(olts?)?", re.IGNORECASE)
_PREFIXES = {"n": -9, "nano": -9, "m": -3, "milli": -3, "": 0}  # any other is micro
_POWER_OF_TEN = re.compile(r"-?\d{1,2}")  # as mne-lsl gives a unit
_MNE_TYPES = {"ekg": "ecg", "exg": "eeg", "": "eeg"} | {t: t for t in ("eeg", "ecg", "eog", "emg")}
_MNE_TYPES |= dict.fromkeys(("stim", "trg", "trigger", "marker", "markers"), "stim")
_BODY = ("eeg", "ecg", "eog", "emg")

# Spelled so that mne-lsl knows them too.
_TYPES = {Role.EEG: "EEG", Role.ECG: "ECG", Role.EOG: "EOG", Role.EMG: "EMG", Role.STIMULUS: "stim"}
_UNITS = {MICROVOLTS: "microvolts", "n/a": "none"}


def describe(info: Any, names: Sequence[str], roles: Sequence[Role], units: Sequence[str]) -> None:
    """Add each channel's label, unit and type to a `pylsl.StreamInfo`."""
    channels = info.desc().append_child("channels")
    for name, role, unit in zip(names, roles, units, strict=True):
        channel = channels.append_child("channel")
        channel.append_child_value("label", name)
        channel.append_child_value("unit", _UNITS.get(unit, unit))
        channel.append_child_value("type", _TYPES.get(role, "misc"))
    acquisition = info.desc().append_child("acquisition")
    acquisition.append_child_value("manufacturer", "Quietbore")
    acquisition.append_child_value("version", quietbore.__version__)


def channel_units(
    described: Callable[[str], list[str]], samples: NDArray[Any]
) -> tuple[list[str], list[str], NDArray[np.float64], str]:
    """Each channel's MNE type, its unit, and the factor to that; and any guess that was made.

    `described` gives each channel's entry under a key, or "". `samples` are (time, channel).
    """
    types = [_MNE_TYPES.get(kind.lower(), "misc") for kind in described("type")]
    stated = described("unit")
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
            " If that is wrong, have its sender state the unit."
        )
    for column, factor in enumerate(described("scaling_factor")):
        if re.fullmatch(r"\d*\.?\d+(e-?\d)?", factor) and float(factor):
            scales[column] *= float(factor)
    return types, units, scales, guess
