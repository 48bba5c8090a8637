"""What each channel of a recording holds: a voltage to clean, trigger codes, or another sensor.

Where the header leaves that open, the name and the first seconds of the signal decide.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from quietbore.core.block import Samples
from quietbore.core.channel_names import ELECTRODE, SENSOR, TRIGGER_LINE, names_a_voltage
from quietbore.core.layout import Role
from quietbore.io.brainvision import MICROVOLTS
from quietbore.io.codes import holds_codes, is_stepwise, whole_codes
from quietbore.io.readers.opened import StatedUnit
from quietbore.io.units import (
    LARGEST_EEG,
    MICROSIEMENS,
    MICROVOLTS_IN,
    NO_UNIT,
    SMALLEST_EEG,
    VOLTS,
    fiff_units,
    likely_unit,
    typical_size,
    usual_spelling,
)
from quietbore.util.lazy import mne

VOLTAGE_ROLES = (Role.EEG, Role.ECG, Role.EOG, Role.EMG, Role.LOOP)
DEFAULT_TYPES = ("eeg", "misc")  # what a converter calls a channel that it knows nothing of
MAX_SENSOR_VOLTS = 0.1  # a larger signal holds little artifact, and could pass the rack's range
MIN_CHANGES = 5  # for a voltage to pass as codes; a dead electrode steps at a gap or two
MAX_NAMED = 3  # channels in a warning
_MICRO = 1e-6
_SCALED_VOLTS = ("V", "mV", "µV", "μV", "uV", "nV")  # MNE leaves other spellings unscaled


@dataclass(frozen=True)
class Channel:
    """`gain` takes the values that MNE reads to `unit`. `type` is MNE's.

    A trigger line that holds whole codes has a `code_gain` instead, for `whole_codes`.
    """

    name: str
    type: str
    unit: str
    gain: float
    is_line: bool = False
    code_gain: float | None = None

    @property
    def scale(self) -> float:
        """From the SI unit, which MNE uses, to `unit`."""
        return 1 / _MICRO if self.unit in (MICROVOLTS, MICROSIEMENS) else 1.0

    def type_as(self, role: Role) -> str:
        """Its MNE type, once it has this role. MNE has none for a loop."""
        if role in (Role.EEG, Role.ECG, Role.EOG, Role.EMG):
            return role.value
        return "misc" if self.type in ("eeg", "ecg", "eog", "emg") else self.type


def describe_channels(
    raw: mne.io.BaseRaw,
    names: Sequence[str],
    opening: Samples,
    units: Mapping[str, StatedUnit],
    given: Mapping[str, Role],
) -> tuple[list[Channel], list[str]]:
    """Each channel, and warnings. Voltages to clean have the unit MICROVOLTS.

    `opening` is the start of `raw`, of shape (channel, time). `units` are the header's, by the
    names in `raw`. `given` are the roles that are known, by `names`.
    """
    types, rate = raw.get_channel_types(), raw.info["sfreq"]
    if units and "eeg" not in types:  # MNE's type for a channel whose unit it does not know
        types = ["eeg" if kind == "misc" else kind for kind in types]
    stated = [
        _stated(name, kind, units.get(raw.ch_names[n]) or _mne_unit(raw, n, opening[n]))
        for n, (name, kind) in enumerate(zip(names, types, strict=True))
    ]
    usual = _unit_of_electrodes(stated)
    channels, doubtful = [], dict[str, list[int]]()
    for column, (channel, values) in enumerate(zip(stated, opening, strict=True)):
        role = given.get(channel.name)
        like_eeg = channel.type == "eeg" and channel.unit == usual
        if line := _as_line(channel, role, values, like_eeg):
            channel = line
        elif channel.unit in MICROVOLTS_IN:
            channel = _as_voltage(channel, role, values)
        elif _must_be_voltage(channel, role, like_eeg):
            doubtful.setdefault(channel.unit, []).append(column)
        else:
            channel = _as_sensor(channel)
        channels.append(channel)

    eeg = [n for n, each in enumerate(channels) if each.type == "eeg" and each.unit == MICROVOLTS]
    warnings = _check_size([channels[n] for n in eeg], opening, eeg, rate)
    for text, columns in doubtful.items():
        unit = likely_unit(opening[columns] * stated[columns[0]].gain, rate)
        for n in columns:
            gain = stated[n].gain * MICROVOLTS_IN[unit]
            channels[n] = replace(stated[n], unit=MICROVOLTS, gain=gain)
        fault = "missing" if text == NO_UNIT else f"{text!r}, which is not a voltage"
        warnings.append(
            f"The unit of {_listed([names[n] for n in columns])} is {fault}. By the signal's size "
            f"it was taken to be {unit}; if that is wrong, state the unit in the file."
        )
    return channels, warnings


def _mne_unit(raw: mne.io.BaseRaw, column: int, values: Samples) -> StatedUnit:
    """A channel's unit, from what MNE has kept of it."""
    channel, reader = raw.info["chs"][column], type(raw).__name__
    is_eeglab = reader == "RawEEGLAB"
    # MNE calls an electrode with no position "misc", and only this remembers its unit.
    text = raw._orig_units.get(channel["ch_name"])
    if text is None and channel["kind"] == mne.io.constants.FIFF.FIFFV_STIM_CH and not is_eeglab:
        return StatedUnit(VOLTS, 1)
    if text is None:
        text = next((u for u, code in fiff_units().items() if code == channel["unit"]), NO_UNIT)
    unit = usual_spelling(text)
    if text in _SCALED_VOLTS and (text, reader) != ("nV", "RawEDF"):
        return StatedUnit(MICROVOLTS, _MICRO)
    if unit == MICROSIEMENS and reader == "RawBrainVision":
        return StatedUnit(unit, _MICRO)
    # MNE takes every channel of an EEGLAB file for microvolts, and its own export allows for that.
    scaled = is_eeglab and unit != "S" and np.abs(values).max() < 0.1
    return StatedUnit(unit, _MICRO if scaled else 1)


def _stated(name: str, kind: str, unit: StatedUnit) -> Channel:
    return Channel(name, kind, usual_spelling(unit.text), 1 / float(unit.applied))


def _unit_of_electrodes(stated: Sequence[Channel]) -> str:
    """The commonest. However odd, it is the file's word for a voltage."""
    eeg = [each for each in stated if each.type == "eeg"]
    named = [each for each in eeg if ELECTRODE.search(each.name)]
    unnamed = [e for e in eeg if not (SENSOR.search(e.name) or TRIGGER_LINE.search(e.name))]
    return Counter(each.unit for each in named or unnamed or stated).most_common(1)[0][0]


def _as_line(
    channel: Channel, role: Role | None, values: Samples, like_eeg: bool
) -> Channel | None:
    """The channel as a trigger line, if it is one."""
    is_voltage = channel.unit in MICROVOLTS_IN
    declared = role is Role.STIMULUS or (role is None and channel.type == "stim")
    open_to_doubt = role is None and channel.type in DEFAULT_TYPES
    if not declared and (not open_to_doubt or _has_telling_name(channel)):
        return None
    stepwise = is_stepwise(values)
    line = Channel(channel.name, "stim", NO_UNIT, 1.0, True, channel.gain if stepwise else None)
    if declared:
        return line
    if TRIGGER_LINE.search(channel.name):
        return line if stepwise or not is_voltage or _is_large(channel, values) else None
    if not (stepwise and (is_voltage or channel.unit == NO_UNIT)):
        return None
    if not holds_codes(whole_codes(values, channel.gain)):
        return None
    changes = np.count_nonzero(np.diff(values))
    if is_voltage or like_eeg:
        return line if changes >= MIN_CHANGES else None
    return line if changes else replace(line, type="misc")  # its codes may start later


def _as_voltage(channel: Channel, role: Role | None, values: Samples) -> Channel:
    kind = "misc" if channel.type == "stim" else channel.type
    gain = channel.gain * MICROVOLTS_IN[channel.unit]
    is_sensor = SENSOR.search(channel.name) or kind not in ("eeg", "ecg", "eog", "emg")
    if not role and is_sensor and not names_a_voltage(channel.name) and _is_large(channel, values):
        return Channel(channel.name, kind, VOLTS, gain * _MICRO)
    return Channel(channel.name, kind, MICROVOLTS, gain)


def _as_sensor(channel: Channel) -> Channel:
    kind = "misc" if channel.type == "stim" else channel.type
    if channel.unit == "S":  # too small a number for a 16-bit file's header
        return Channel(channel.name, kind, MICROSIEMENS, channel.gain / _MICRO)
    return replace(channel, type=kind)


def _must_be_voltage(channel: Channel, role: Role | None, like_eeg: bool) -> bool:
    if channel.unit in (*fiff_units(), MICROSIEMENS):
        return False
    if role in VOLTAGE_ROLES or (like_eeg and not SENSOR.search(channel.name)):
        return True
    if channel.unit != NO_UNIT and not channel.unit.upper().endswith(VOLTS):
        return False
    return not role and (channel.type in ("ecg", "eog", "emg") or names_a_voltage(channel.name))


def _has_telling_name(channel: Channel) -> bool:
    return names_a_voltage(channel.name) or bool(SENSOR.search(channel.name))


def _is_large(channel: Channel, values: Samples) -> bool:
    volts = np.abs(values).max() * channel.gain * MICROVOLTS_IN[channel.unit] * _MICRO
    return bool(volts > MAX_SENSOR_VOLTS)


def _check_size(eeg: list[Channel], opening: Samples, columns: list[int], rate: float) -> list[str]:
    """A warning if the EEG's stated unit cannot be right. A few channels are enough to tell."""
    every = len(eeg) // 8 + 1
    gains = np.array([channel.gain for channel in eeg[::every]])
    size = typical_size(opening[columns[::every]] * gains[:, None], rate)
    if not size or SMALLEST_EEG / 20 < size < LARGEST_EEG:
        return []
    return [
        f"In the unit that the recording states, its EEG is about {size:.2g} µV in size, which EEG "
        "is not. If the unit is wrong, so is the cleaning: correct it, and clean again."
    ]


def _listed(names: Sequence[str]) -> str:
    rest = len(names) - MAX_NAMED
    return ", ".join(names[:MAX_NAMED]) + (f" and {rest} more" if rest > 0 else "")
