"""The [gradient] table of the setup file."""

from dataclasses import dataclass

from quietbore.config.declaration import Table, setting
from quietbore.protocol import Register
from quietbore.protocol.registers import MAX_AVERAGES
from quietbore.util.errors import QuietboreError

_LONGEST_MS = 60_000


@dataclass(frozen=True, kw_only=True)
class GradientSettings(Table):
    """How the gradient artifact is timed and averaged. None of these is needed for a scanner that
    sends a trigger with each volume. A sweep is one repeat of the artifact: a volume, or a slice.
    """

    KEY = "gradient"

    duration_ms: float = setting(
        0.0,
        "The length of a volume's artifact; 0 takes the time between triggers. Slice mode and the "
        "voltage trigger need a length.",
        low=0,
        high=_LONGEST_MS,
    )
    mode: str = setting(
        "volume",
        'What is averaged. In `"slice"` mode, the slices split `duration_ms` evenly.',
        choices=("volume", "slice"),
    )
    slices: int = setting(1, "Slices in a volume.", low=1, high=Register.SLICES.high)
    start_offset_ms: float = setting(
        0.0,
        "From the trigger to the start of the volume. A negative offset delays the live stream by "
        "as much. A positive one must be shorter than the time between triggers.",
        low=-_LONGEST_MS,
        high=_LONGEST_MS,
    )
    continuous: bool = setting(False, "Ignore every trigger after the first.")
    averages: int = setting(
        32,
        "Sweeps in the template. Live, the mean is exponential once it holds this many. Offline, "
        "it is half the number in the mean, which takes sweeps from both sides.",
        low=1,
        high=MAX_AVERAGES,
        changeable=True,
    )
    trigger: str = setting(
        "line",
        '`"line"` is the scanner\'s trigger, or its marker in a file. `"voltage"` is a step within '
        "5 samples on `trigger_channel`. A step triggers the sample after it, so give a small "
        "negative `start_offset_ms` to cover the artifact's first edge.",
        choices=("line", "voltage"),
    )
    trigger_channel: str = setting("", 'The channel watched for that step; `""` is the first.')
    trigger_microvolts: float = setting(1000.0, "The size of that step.", low=1, high=1_000_000)
    refractory_ms: float = setting(
        0.0,
        "The least time between triggers; 0 is just under the duration.",
        low=0,
        high=_LONGEST_MS,
    )
    skip: tuple[str, ...] = setting((), "Channels to leave uncorrected.")
    marker: str = setting(
        "",
        'The scanner\'s marker in a file, with or without its type. `""` takes the first series of '
        "markers with which steep edges in the signal repeat.",
    )
    window: int = setting(
        0,
        "MagLink's rolling window: the template is the plain mean of this many earlier sweeps. "
        "Offline, the first sweeps borrow from later ones. 0 uses Quietbore's refined template.",
        low=0,
        high=MAX_AVERAGES,
        changeable=True,
    )
    shift_limit: int = setting(
        0,
        "Input samples by which a sweep may be moved to where it correlates best; 0 moves none.",
        low=0,
        high=1000,
        changeable=True,
    )
    correlation_threshold: float = setting(
        0.0,
        "A sweep that correlates less than this stays out of the mean. Offline it is compared "
        "with its neighbour; live, with the mean, on the median channel.",
        low=0,
        high=100,
        unit="percent",
        changeable=True,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.duration_ms and (self.mode == "slice" or self.trigger == "voltage"):
            needs = "mode = 'slice'" if self.mode == "slice" else "trigger = 'voltage'"
            raise QuietboreError(f"gradient.{needs} needs gradient.duration_ms")
