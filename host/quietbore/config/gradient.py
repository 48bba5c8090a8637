"""The [gradient] table of the setup file."""

from dataclasses import dataclass

from quietbore.protocol import Register
from quietbore.protocol.registers import MAX_AVERAGES
from quietbore.util.errors import QuietboreError


@dataclass(frozen=True, kw_only=True)
class GradientSettings:
    """The [gradient] table of the setup file."""

    duration_ms: float = 0.0  # 0: the time between triggers
    mode: str = "volume"
    slices: int = 1
    start_offset_ms: float = 0.0
    continuous: bool = False
    averages: int = 32
    trigger: str = "line"
    trigger_channel: str = ""  # "": the first
    trigger_microvolts: float = 1000.0
    refractory_ms: float = 0.0  # 0: just under the duration
    skip: tuple[str, ...] = ()
    marker: str = ""  # the scanner's marker in a file; "": find it
    window: int = 0  # sweeps in a plain rolling mean; 0: the refined template
    shift_limit: int = 0  # input samples that correlation may move a sweep by; 0: off
    correlation_threshold: float = 0.0  # percent; a sweep below it stays out of the mean

    def __post_init__(self) -> None:
        for name, choices in ("mode", ("volume", "slice")), ("trigger", ("line", "voltage")):
            if (value := getattr(self, name)) not in choices:
                listed = " or ".join(map(repr, choices))
                raise QuietboreError(f"gradient.{name} is {value!r}; it must be {listed}")
        for name, low, high in (
            ("duration_ms", 0, 60_000),
            ("slices", 1, Register.SLICES.high),
            ("start_offset_ms", -60_000, 60_000),
            ("averages", 1, MAX_AVERAGES),
            ("trigger_microvolts", 1, 1_000_000),
            ("refractory_ms", 0, 60_000),
            ("window", 0, MAX_AVERAGES),
            ("shift_limit", 0, 1000),
            ("correlation_threshold", 0, 100),
        ):
            if not low <= (value := getattr(self, name)) <= high:
                raise QuietboreError(f"gradient.{name} is {value}; it must be {low} to {high}")
        if not self.duration_ms and (self.mode == "slice" or self.trigger == "voltage"):
            needs = "mode = 'slice'" if self.mode == "slice" else "trigger = 'voltage'"
            raise QuietboreError(f"gradient.{needs} needs gradient.duration_ms")
