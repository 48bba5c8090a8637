"""The [pulse.maglink] table of the setup file."""

import itertools
from dataclasses import dataclass

from quietbore.config.declaration import Table, setting
from quietbore.core.layout import Layout
from quietbore.util.errors import QuietboreError

LONGEST_MS = 5000
FILTER_EDGES = {"none": 0, "lowpass": 1, "highpass": 1, "bandpass": 2, "bandstop": 2}
_INTERVAL = f"a start and an end at least 20 ms later, within {LONGEST_MS} ms of the trigger"


@dataclass(frozen=True, kw_only=True)
class MagLinkSettings(Table):
    """The parameters of the MagLink RT 4.5 manual's EKG/BCG Reduction, for
    `pulse.method = "maglink"`. A sweep is the epoch about one trigger.
    """

    KEY = "pulse.maglink"

    trigger: str = setting(
        "qrs",
        '`"qrs"` is the heartbeats that every method uses, `"voltage"` a threshold on '
        '`trigger_channel`, and `"oximeter"` the finger\'s pulse peaks. `"stimulus"` and '
        '`"response"` are events with `code`.',
        choices=("qrs", "voltage", "oximeter", "stimulus", "response"),
    )
    code: int = setting(
        5,
        "The stimulus or response code: from the rack, a file's marker such as `S  5`, `R  5` or "
        "`5`, or a stimulus channel.",
        low=0,
        high=65535,
    )
    trigger_channel: str = setting("", 'The channel watched for a voltage; `""` is the ECG.')
    threshold_microvolts: float = setting(
        150.0, "A voltage trigger is the extreme between two crossings of this."
    )
    direction: str = setting(
        "positive",
        '`"positive"` takes the greatest voltage above the threshold, and `"negative"` the least '
        "below it.",
        choices=("positive", "negative"),
    )
    refractory_ms: float = setting(
        700.0, "After a voltage trigger, no other is taken for this long.", low=100, high=LONGEST_MS
    )
    filter: str = setting(
        "none",
        "A causal Butterworth filter, used only to find voltage triggers.",
        choices=tuple(FILTER_EDGES),
    )
    filter_hz: tuple[float, ...] = setting(
        (), "That filter's one or two edges, rising, and below half the output rate."
    )
    filter_db_per_octave: int = setting(24, "That filter's slope.", choices=range(6, 97, 6))
    epoch_ms: tuple[float, ...] = setting(
        (-200.0, 1200.0),
        f"What is averaged: {_INTERVAL}. It is subtracted up to the start of the next epoch. The "
        "finger's pulse comes after the artifact has begun, so start its epoch near -500 ms.",
    )
    averages: int = setting(
        10,
        "The latest accepted sweeps in the rolling average. Offline a sweep is part of its own "
        "average; live, only earlier sweeps are.",
        low=1,
        high=100,
    )
    average_file: str = setting(
        "",
        "The manual's Subtract Average: an MNE evoked file whose first average replaces the "
        "rolling one. It must be at the output rate, cover `epoch_ms` and hold every EEG channel, "
        "and `classes` must be 1.",
    )
    dilate: bool = setting(
        False,
        "Scale the average to fit each sweep, channel by channel. Live, the output then waits for "
        "the whole sweep.",
    )
    correlate: bool = setting(
        True, "Shift each sweep to match the average best, and keep poor matches out of it."
    )
    correlation_channel: str = setting(
        "",
        'The channel compared; `""` is the trigger channel. With neither, and no ECG, nothing is '
        "correlated.",
    )
    correlation_ms: tuple[float, ...] = setting((-50.0, 50.0), f"What is compared: {_INTERVAL}.")
    shift_limit: int = setting(
        10, "The largest shift either way, in samples at the output rate.", low=0, high=500
    )
    correlation_percent: float = setting(
        90.0,
        "The least correlation accepted. 0 accepts every sweep: the manual's Process.",
        low=0,
        high=100,
    )
    classes: int = setting(
        1,
        "Classes of beat, each with its own average. A sweep that one class rejects is tried on "
        "the next: the manual's Change Code, repeated.",
        low=1,
        high=10,
    )
    remove_rejected: bool = setting(
        False,
        "Leave a rejected sweep uncorrected: the manual's Remove. Otherwise the nearest class "
        "corrects it, unshifted.",
    )
    insert_events: bool = setting(
        False,
        "Mark each aligned trigger in the output: `Pulse/T1`, `Pulse/T2` and so on by class, or "
        "`Pulse/rejected`.",
    )
    skip: tuple[str, ...] = setting((), "Channels to leave uncorrected.")
    blink_channel: str = setting(
        "",
        'An eye channel on which blinks are found, to be regressed out of the EEG; `""` for none. '
        "Live, this adds 500 ms of delay.",
    )
    blink_microvolts: float = setting(
        100.0, "A blink is a peak beyond this. It is negative for downward blinks, and never 0."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("epoch_ms", "correlation_ms"):
            times = getattr(self, name)
            if len(times) != 2 or not -LONGEST_MS <= times[0] <= times[1] - 20 <= LONGEST_MS - 20:
                raise self._refusal(name, _INTERVAL)
        edges = FILTER_EDGES[self.filter]
        rising = all(low < high for low, high in itertools.pairwise((0, *self.filter_hz)))
        if len(self.filter_hz) != edges or not rising:
            allowed = f"a rising list of {edges} frequencies when filter is {self.filter!r}"
            raise self._refusal("filter_hz", allowed)
        if not self.blink_microvolts:
            raise self._refusal("blink_microvolts", "above or below 0")
        if self.average_file and self.classes > 1:
            raise self._refusal("classes", "1 when there is an average_file")

    def column(self, key: str, layout: Layout) -> int | None:
        """The column of the channel that `key` names, or None if it names none."""
        name = getattr(self, key)
        return _column(name, key, layout) if name else None

    def corrected_columns(self, layout: Layout) -> list[int]:
        skipped = [_column(name, "skip", layout) for name in self.skip]
        return [column for column in layout.eeg if column not in skipped]


def points(milliseconds: tuple[float, ...], rate: float) -> tuple[int, int]:
    """A start and an end, in samples."""
    return round(milliseconds[0] * rate / 1000), round(milliseconds[1] * rate / 1000)


def _column(name: str, key: str, layout: Layout) -> int:
    if name not in layout.names:
        raise QuietboreError(f"pulse.maglink.{key}: there is no voltage channel {name!r}")
    return layout.names.index(name)
