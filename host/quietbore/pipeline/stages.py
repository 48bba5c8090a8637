"""The host's stages after the rack, with settings that can change as they run."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from quietbore.artifacts.gradient.live import LiveGradientRemover
from quietbore.artifacts.gradient.live.intake import retraction_stages
from quietbore.artifacts.pulse import pulse_stages
from quietbore.config.changes import RESTART, Change
from quietbore.config.setup import Setup
from quietbore.core.block import Block
from quietbore.core.layout import Layout
from quietbore.core.restartable import Restartable
from quietbore.core.stage import Pipeline, Stage
from quietbore.dsp.low_pass import low_pass_stages
from quietbore.heartbeat.given import GivenBeats
from quietbore.heartbeat.selection import BeatSelector
from quietbore.pipeline.changing import Changing
from quietbore.pipeline.stored import fixed_average, saved_filter
from quietbore.quality.attenuation import AttenuationMeter
from quietbore.quality.bad_segments import BadSegmentDetector

Chain = Callable[[Layout, Setup], Stage]
Beats = Sequence[float] | None  # the user's own, in seconds

_RELEARNT = ("gradient.window", "gradient.shift_limit")


def beat_and_pulse_stages(output: Layout, setup: Setup, beats: Beats, *, live: bool) -> list[Stage]:
    average, saved = fixed_average(output, setup.pulse), saved_filter(output, setup.pulse)
    if not (pulse := pulse_stages(output, setup.pulse, live=live, average=average, saved=saved)):
        return []
    if beats is not None:
        return [GivenBeats(beats, output.rate), *pulse]
    return [BeatSelector(output, setup.pulse.beats_from, setup.beats if live else None), *pulse]


def live_chain(layout: Layout, setup: Setup, beats: Beats = None) -> Stage:
    """It takes the rack's blocks, with their flags, events and `raw`, to the output rate."""
    parts = _Parts(layout, setup, beats)
    return AttenuationMeter(Changing(parts.stages, parts.apply), layout, parts.output.rate)


def check_change(layout: Layout, setup: Setup, change: Change) -> None:
    """Refuse a change that these channels cannot take."""
    output, after = setup.output_layout(layout), change.applied_to(setup)
    beat_and_pulse_stages(output, after, None, live=True)
    low_pass_stages(output.rate, after.output.low_pass_hz, live=True)


class _Parts:
    def __init__(self, layout: Layout, setup: Setup, beats: Beats) -> None:
        self._beats = beats
        self._setup, self.output = setup, setup.output_layout(layout)
        rate = self.output.rate
        self._refiner = LiveGradientRemover(layout, rate, setup.gradient)
        self._pulse = Restartable(self._new_pulse(), rate)
        self._low_pass = Restartable(self._new_low_pass(), rate)
        gradient = [
            *retraction_stages(layout, rate),
            self._refiner,
            BadSegmentDetector(self.output),
        ]
        self.stages = Pipeline([*gradient, self._pulse, self._low_pass])

    def apply(self, change: Change) -> list[Block]:
        self._setup = change.applied_to(self._setup)
        self._refiner.settings = self._setup.gradient
        released = []
        if change == (RESTART, "gradient") or change.key in _RELEARNT:
            self._refiner.restart()
        elif change == (RESTART, "pulse") or change.key.startswith("pulse."):
            released = [self._low_pass.process(block) for block in self._pulse.flush()]
            self._pulse.restart(self._new_pulse())
        elif change.key == "output.low_pass_hz":
            self._low_pass.restart(self._new_low_pass())
        return released

    def _new_pulse(self) -> Stage:
        return Pipeline(beat_and_pulse_stages(self.output, self._setup, self._beats, live=True))

    def _new_low_pass(self) -> Stage:
        hertz = self._setup.output.low_pass_hz
        return Pipeline(low_pass_stages(self.output.rate, hertz, live=True))
