"""The registers that the settings become."""

import math

from quietbore.config.changes import RESTART, Change
from quietbore.config.gradient import GradientSettings
from quietbore.config.setup import Setup
from quietbore.core.layout import Layout
from quietbore.protocol import Register
from quietbore.protocol.arithmetic import DELAY_WORDS, TEMPLATE_WORDS, TRIGGER_SLACK
from quietbore.protocol.frames import MAX_CHANNELS
from quietbore.protocol.registers import MAX_BASELINE_SHIFT, SKIP, ecg_step
from quietbore.util.errors import QuietboreError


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


def changed_registers(change: Change, before: Setup) -> dict[Register, int]:
    """What a running rack must be told of a change to the setup `before`."""
    if change == (RESTART, "gradient"):
        return {Register.RESTART: 1}
    old, new = map(_changeable_registers, (before, change.applied_to(before)))
    return {register: value for register, value in new.items() if old[register] != value}


def _changeable_registers(setup: Setup) -> dict[Register, int]:
    averages = {Register.AVERAGES: setup.gradient.averages}
    return averages | setup.rack.registers() | setup.rack.mcu_registers()
