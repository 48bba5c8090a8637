"""A stream's rate and channels, and what each channel is for."""

from __future__ import annotations

import enum
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from quietbore.core import channel_names
from quietbore.util.errors import QuietboreError
from quietbore.util.suggest import nearest


class Role(enum.StrEnum):
    EEG = "eeg"
    ECG = "ecg"
    LOOP = "loop"  # a carbon-wire loop or a reference layer: artifact, and no EEG
    EOG = "eog"
    EMG = "emg"
    STIMULUS = "stimulus"
    OTHER = "other"


@dataclass(frozen=True)
class Layout:
    """The rate, in Hz, and the channels of a stream.

    `eeg` holds the columns of the EEG that is fit to use, and `ecg` that of the lead in use.
    `roles` has an entry for each channel, bad or not. If it is left out, it follows from those two.
    `positions` is empty, or has each channel's x, y and z in metres, NaN where it is not known.
    """

    rate: float
    names: tuple[str, ...]
    eeg: tuple[int, ...]
    ecg: int | None = None
    roles: tuple[Role, ...] = ()
    positions: tuple[tuple[float, ...], ...] = ()

    def __post_init__(self) -> None:
        if not self.roles:
            known = dict.fromkeys(self.eeg, Role.EEG) | {self.ecg: Role.ECG}
            roles = tuple(known.get(column, Role.OTHER) for column in range(len(self.names)))
            object.__setattr__(self, "roles", roles)

    def columns(self, role: Role) -> tuple[int, ...]:
        return tuple(column for column, each in enumerate(self.roles) if each is role)

    def pick(self, columns: Sequence[int]) -> Layout:
        """The layout of these columns, which include the EEG and the ECG."""
        place = {column: number for number, column in enumerate(columns)}
        return Layout(
            self.rate,
            tuple(self.names[column] for column in columns),
            tuple(place[column] for column in self.eeg),
            None if self.ecg is None else place[self.ecg],
            tuple(self.roles[column] for column in columns),
            tuple(self.positions[column] for column in columns if self.positions),
        )


_BY_TYPE = {"ecg": Role.ECG, "eog": Role.EOG, "emg": Role.EMG, "stim": Role.STIMULUS}
_BY_NAME = {
    Role.ECG: channel_names.ECG,
    Role.EOG: channel_names.EOG,
    Role.EMG: channel_names.EMG,
    Role.LOOP: channel_names.LOOP,
}


def find_layout(
    rate: float,
    names: Sequence[str],
    given: Mapping[str, Role] | None = None,
    types: Sequence[str] | None = None,
    bad: Collection[int] = (),
) -> Layout:
    """The layout of voltage channels.

    A channel's role is the one `given` for its name, or else that of its MNE type if that says
    more than "eeg" or "misc", or else that of its name. The `bad` columns are kept out of `eeg`.
    """
    given, types = given or {}, types or ["eeg"] * len(names)
    for name, role in given.items():
        if name not in names:
            what = role.upper() if len(role) == 3 else role
            raise QuietboreError(f"there is no {what} channel {name!r}{nearest(name, names)}")
    roles = tuple(given.get(n) or _role(n, kind) for n, kind in zip(names, types, strict=True))
    eeg = tuple(n for n, role in enumerate(roles) if role is Role.EEG and n not in bad)
    leads = [n for n, role in enumerate(roles) if role is Role.ECG]
    ecg = min(
        leads, key=lambda n: (names[n] not in given, n in bad, types[n] != "ecg"), default=None
    )
    return Layout(rate, tuple(names), eeg, ecg, roles)


def _role(name: str, kind: str) -> Role:
    named = (role for role, pattern in _BY_NAME.items() if pattern.search(name))
    is_sensor = channel_names.SENSOR.search(name) or channel_names.TRIGGER_LINE.search(name)
    usual = Role.EEG if kind == "eeg" and not is_sensor else Role.OTHER
    return _BY_TYPE.get(kind) or next(named, usual)
