"""An amplifier's rate and channels, as it describes them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from quietbore.config.channels import ChannelSettings
from quietbore.config.setup import Setup
from quietbore.core.layout import Layout, Role, find_layout
from quietbore.io.brainvision import MICROVOLTS
from quietbore.io.lsl_description import MARKER_INDEX, NO_UNIT
from quietbore.util.errors import QuietboreError

_TRIGGER_LINE = re.compile(
    rf"sti( ?\d+)?|stim|trg|trig(gers?)?|status|{MARKER_INDEX}", re.IGNORECASE
)


@dataclass(frozen=True)
class Montage:
    """For each channel its name, MNE type and unit, and how much of that unit a sample of 1 is.

    Voltages have the unit MICROVOLTS. `rate` is in Hz.
    """

    rate: float
    names: tuple[str, ...]
    types: tuple[str, ...]
    units: tuple[str, ...]
    scales: tuple[float, ...]

    @classmethod
    def of_voltages(cls, rate: float, names: Sequence[str], scales: Sequence[float]) -> Montage:
        count = len(names)
        return cls(rate, tuple(names), ("eeg",) * count, (MICROVOLTS,) * count, tuple(scales))

    def set_up(self, channels: ChannelSettings) -> Montage:
        """With the setup's names, every name distinct, and the trigger lines known."""
        if channels.names and len(channels.names) != len(self.names):
            raise QuietboreError(
                f"the setup names {len(channels.names)} channels; the amplifier sends "
                f"{len(self.names)}. Leave channels.names out to take the amplifier's"
            )
        names, roles = channels.names or _distinct(self.names), channels.roles()
        rows = []
        for name, kind, unit, scale in zip(names, self.types, self.units, self.scales, strict=True):
            is_line = kind == "stim" or _TRIGGER_LINE.fullmatch(name)
            if roles.get(name, Role.STIMULUS if is_line else None) is Role.STIMULUS:
                rows.append(("stim", NO_UNIT, 1.0))
            else:
                rows.append((kind if unit == MICROVOLTS else "misc", unit, scale))
        types, units, scales = zip(*rows, strict=True)
        if MICROVOLTS not in units:
            raise QuietboreError("the amplifier sends no voltage channel to clean")
        return Montage(self.rate, names, types, units, scales)

    def fitted(self, setup: Setup) -> Setup:
        """`setup` without what it says of channels that this montage lacks."""
        channels, gradient = setup.channels, setup.gradient
        names = _distinct(self.names)
        lists = {
            key: tuple(name for name in value if name in names)
            for key, value in vars(channels).items()
            if key not in ("names", "ecg")
        }
        ecg = channels.ecg if channels.ecg in names else ""
        skip = tuple(name for name in gradient.skip if name in names)
        return replace(
            setup, channels=ChannelSettings((), ecg, **lists), gradient=replace(gradient, skip=skip)
        )

    @property
    def voltages(self) -> list[int]:
        return [column for column, unit in enumerate(self.units) if unit == MICROVOLTS]

    def layout(self, channels: ChannelSettings) -> Layout:
        """Of every channel, voltage or not."""
        given = channels.roles()
        for name, unit in zip(self.names, self.units, strict=True):
            if unit != MICROVOLTS and given.get(name) in (Role.EEG, Role.ECG, Role.LOOP):
                raise QuietboreError(f"{name} cannot be {given[name]}: its unit is {unit!r}")
            if unit not in (MICROVOLTS, NO_UNIT):
                given.setdefault(name, Role.OTHER)
        return find_layout(self.rate, self.names, given, self.types)


def _distinct(names: Sequence[str]) -> tuple[str, ...]:
    distinct: list[str] = []
    for number, name in enumerate(names, start=1):
        name = name.strip() or f"E{number}"
        while name in distinct:
            name = f"{name}-{number}"
        distinct.append(name)
    return tuple(distinct)
