"""The fMRI parameters as users give them, and the registers that they become."""

import math
from dataclasses import dataclass

from quietbore.errors import QuietboreError
from quietbore.protocol import Register
from quietbore.protocol.arithmetic import DELAY_WORDS, TEMPLATE_WORDS, TRIGGER_SLACK
from quietbore.protocol.frames import MAX_CHANNELS
from quietbore.protocol.registers import MAX_AVERAGES, MAX_BASELINE_SHIFT, SKIP, ecg_step
from quietbore.stages.block import Layout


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


def registers_for(
    layout: Layout,
    settings: GradientSettings,
    microvolts_per_count: float,
    *,
    template_words: int = TEMPLATE_WORDS,
    delay_words: int = DELAY_WORDS,
) -> dict[Register, int]:
    """What to write to a rack before it starts. Refuses settings that it has no room for."""
    channels = len(layout.names)
    if channels > MAX_CHANNELS:
        raise QuietboreError(f"the rack takes {MAX_CHANNELS} channels at most, not {channels}")

    def samples(name: str, longest: int) -> int:
        count = round(getattr(settings, name) * layout.rate / 1000)
        if abs(count) > longest:
            raise QuietboreError(
                f"gradient.{name} is {getattr(settings, name):g}, but {channels} channels at "
                f"{layout.rate:g} Hz leave room for {1000 * longest / layout.rate:.0f} ms"
            )
        return count

    def column(key: str, name: str) -> int:
        if name not in layout.names:
            raise QuietboreError(f"gradient.{key} names {name!r}, which is not a channel")
        return layout.names.index(name)

    longest = Register.DURATION.high
    sweeps = settings.slices if settings.mode == "slice" else 1
    duration = samples("duration_ms", min(template_words // channels * sweeps, longest))
    delay_room = min(delay_words // channels - 1, longest)
    skipped = sum({1 << column("skip", name) for name in settings.skip})
    threshold = round(settings.trigger_microvolts / microvolts_per_count)
    return {
        Register.CHANNELS: channels,
        Register.BASELINE_SHIFT: min(int(math.log2(layout.rate)), MAX_BASELINE_SHIFT),
        Register.ECG_CHANNEL: Register.ECG_CHANNEL.high if layout.ecg is None else layout.ecg,
        Register.ECG_STEP: ecg_step(layout.rate),
        Register.DURATION: duration,
        Register.SLICES: settings.slices,
        Register.SLICE_MODE: int(settings.mode == "slice"),
        Register.START_OFFSET: samples(
            "start_offset_ms", delay_room if settings.start_offset_ms < 0 else longest
        ),
        Register.CONTINUOUS: int(settings.continuous),
        Register.VOLTAGE_TRIGGER: int(settings.trigger == "voltage"),
        Register.TRIGGER_CHANNEL: column(
            "trigger_channel", settings.trigger_channel or layout.names[0]
        ),
        Register.TRIGGER_THRESHOLD: min(threshold, Register.TRIGGER_THRESHOLD.high),
        Register.REFRACTORY: samples("refractory_ms", longest) or max(duration - TRIGGER_SLACK, 0),
        Register.AVERAGES: settings.averages,
        **{register: skipped >> 32 * word & 0xFFFFFFFF for word, register in enumerate(SKIP)},
    }
