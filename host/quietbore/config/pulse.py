"""The [pulse] and [pulse.ica] tables of the setup file."""

from dataclasses import dataclass, field

from quietbore.config.declaration import Table, setting
from quietbore.config.maglink import MagLinkSettings


@dataclass(frozen=True, kw_only=True)
class IcaSettings(Table):
    """The spatial filter of `pulse.method = "ica"`."""

    KEY = "pulse.ica"

    refit_seconds: float = setting(
        30.0, "The time between fits. 0 refits only when a channel fails.", choices=(0,), low=2
    )
    load: str = setting(
        "",
        "The sidecar of an earlier recording, relative to the working folder. Its filter is used "
        "from the first sample, and holds only while the head and cap stay where they were.",
    )


@dataclass(frozen=True, kw_only=True)
class PulseSettings(Table):
    """How the pulse artifact is removed."""

    KEY = "pulse"

    method: str = setting(
        "auto",
        '`"auto"` is whatever measures best, and may change between releases. `"average"` '
        'subtracts the average beat, and `"ica"` removes the independent components that follow '
        'the beat. `"maglink"` is MagLink\'s reduction, `"allen"` is Allen\'s average subtraction, '
        'which needs an ECG, and `"obs"` is the optimal basis set, offline only. '
        '`"surrogate"` fits the artifact\'s maps together with brain sources, and needs the '
        "electrodes' positions or standard names. "
        'Loops or a reference layer are regressed out before any of these, and `"loops"` does '
        "only that.",
        choices=("auto", "average", "ica", "maglink", "allen", "obs", "surrogate", "loops", "none"),
        changeable=True,
    )
    beats: int = setting(30, "Heartbeats in the average.", low=8, high=100, changeable=True)
    beats_from: str = setting(
        "auto",
        'Where heartbeats are found: in the ECG, the oximeter\'s finger pulse (`"pulse"`) or the '
        'scalp channels. `"auto"` takes the best at the time.',
        choices=("auto", "ecg", "pulse", "scalp"),
        aliases={"ppg": "pulse"},
        changeable=True,
    )
    keep_eeg: float = setting(
        0.5,
        'How far `"auto"` puts the EEG before the artifact. 1 keeps all the EEG, and leaves the '
        "artifact that differs from beat to beat. 0 leaves the least artifact.",
        low=0,
        high=1,
        changeable=True,
    )
    preparation: float = setting(
        10.0,
        'The usable signal needed before the filter of `"ica"` or `"surrogate"` starts.',
        low=5,
        high=120,
        unit="seconds",
    )
    components: int | str = setting(
        "auto",
        "How many spatial components to remove. At least one is always left.",
        choices=("auto",),
        low=0,
        high=255,
        changeable=True,
    )
    ica: IcaSettings = field(default_factory=IcaSettings)
    maglink: MagLinkSettings = field(default_factory=MagLinkSettings)
    field_tesla: float = setting(
        3.0,
        'The scanner\'s static field, for the estimate of head motion and for `"allen"`.',
        low=0.05,
        high=21,
    )
