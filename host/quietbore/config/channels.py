"""The [channels] table of the setup file."""

from dataclasses import dataclass

from quietbore.config.declaration import Table, setting
from quietbore.core.layout import Role
from quietbore.util.errors import QuietboreError


@dataclass(frozen=True)
class ChannelSettings(Table):
    """The channels' names and roles. A channel that is given no role here takes one from its type
    in the file, or from its name. No channel can have two.
    """

    KEY = "channels"

    names: tuple[str, ...] = setting(
        (),
        "Every channel's name, in order. For the rack they also say how many inputs to record. "
        "`[]` keeps a file's names, and calls the rack's inputs E1, E2 ... ECG.",
    )
    ecg: str = setting(
        "",
        'The ECG channel, which times the heartbeats. `""` finds it by its type, by ECG or EKG '
        "in its name, or in a file by its signal.",
    )
    eeg: tuple[str, ...] = setting(
        (), "Scalp channels that their type or name would not show to be EEG."
    )
    loops: tuple[str, ...] = setting((), "Carbon-wire loops, or the channels of a reference layer.")
    eog: tuple[str, ...] = setting((), "Eye channels.")
    emg: tuple[str, ...] = setting((), "Muscle channels.")
    stimulus: tuple[str, ...] = setting((), "Channels that hold trigger codes.")
    other: tuple[str, ...] = setting(
        (), "Any other channels. From a voltage, only the gradient artifact is removed."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        self.roles()
        for name in self.names:
            if not name.strip():
                raise QuietboreError("channels.names holds an empty name")
            if self.names.count(name) > 1:
                raise QuietboreError(f"channels.names holds {name!r} twice")

    def roles(self) -> dict[str, Role]:
        """The role of each channel that is given one here."""
        named = {
            Role.EEG: self.eeg,
            Role.ECG: (self.ecg,) if self.ecg else (),
            Role.LOOP: self.loops,
            Role.EOG: self.eog,
            Role.EMG: self.emg,
            Role.STIMULUS: self.stimulus,
            Role.OTHER: self.other,
        }
        roles: dict[str, Role] = {}
        for role, names in named.items():
            for name in names:
                if roles.setdefault(name, role) is not role:
                    raise QuietboreError(
                        f"channels gives {name!r} two roles: {roles[name]}, {role}"
                    )
        return roles
