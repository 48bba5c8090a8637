"""A recording's channel names and roles, from the setup and from the file."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np

from quietbore.core.channel_names import OXIMETER
from quietbore.core.layout import Layout, Role, find_layout
from quietbore.io.bids.channels import MNE_TYPES
from quietbore.io.brainvision import MICROVOLTS
from quietbore.io.channels import Channel
from quietbore.util.errors import QuietboreError
from quietbore.util.lazy import mne


def channel_names(given: tuple[str, ...], own: Sequence[str]) -> tuple[str, ...]:
    """The setup's names, which need not cover an oximeter's channels, or else the file's."""
    rest = tuple(own[len(given) :])
    if not given or (rest == OXIMETER and not set(rest) & set(given)):
        return given + rest
    if len(given) != len(own):
        raise QuietboreError(f"the setup names {len(given)} channels; the recording has {len(own)}")
    return given


def voltage_layout(
    raw: mne.io.BaseRaw,
    channels: Sequence[Channel],
    given: Mapping[str, Role],
    stated: Mapping[str, Role],
) -> Layout:
    """The layout of the voltages. `given` are the setup's roles, and `stated` the file's."""
    columns = [column for column, channel in enumerate(channels) if channel.unit == MICROVOLTS]
    names = [channels[column].name for column in columns]
    # Passed as types, the file's roles yield to the setup's, also in the choice of ECG lead.
    as_types = {name: MNE_TYPES[role] for name, role in stated.items() if role in MNE_TYPES}
    types = [as_types.get(channels[column].name, channels[column].type) for column in columns]
    loops = {name: Role.LOOP for name in names if stated.get(name) is Role.LOOP}
    bad = [n for n, column in enumerate(columns) if raw.ch_names[column] in raw.info["bads"]]
    # Only voltages are cleaned, so no other channel needs a role in the layout.
    others = {channel.name for channel in channels} - set(names)
    needed = {
        name: role
        for name, role in given.items()
        if name not in others or role in (Role.EEG, Role.ECG, Role.LOOP)
    }
    layout = find_layout(float(raw.info["sfreq"]), names, loops | needed, types, bad)
    places = np.array([raw.info["chs"][column]["loc"][:3] for column in columns])
    places[~places.any(axis=1)] = np.nan  # some readers give zeros for an unknown place
    if np.isnan(places).all():
        return layout
    return dataclasses.replace(layout, positions=tuple(map(tuple, places.tolist())))
