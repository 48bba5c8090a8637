"""The description of an LSL stream's channels, as XDF lays it out."""

from collections.abc import Sequence
from typing import Any

import quietbore
from quietbore.core.layout import Role
from quietbore.io.brainvision import MICROVOLTS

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
