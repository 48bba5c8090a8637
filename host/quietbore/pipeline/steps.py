"""The order of the stages, for files, for live use and for `quietbore beats`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from quietbore.artifacts.gradient.live import LiveGradientRemover, retraction_stages
from quietbore.artifacts.gradient.offline import GradientRemover
from quietbore.artifacts.loops import loop_stages
from quietbore.artifacts.pulse import pulse_stages
from quietbore.artifacts.pump import pump_stages
from quietbore.config.setup import Setup
from quietbore.core.layout import Layout
from quietbore.core.overlap import Overlapped
from quietbore.core.stage import Pipeline, Stage
from quietbore.dsp.low_latency import StatedThinning, working_rate
from quietbore.dsp.low_pass import low_pass_stages
from quietbore.heartbeat.ecg import EcgBeatDetector
from quietbore.heartbeat.given import GivenBeats
from quietbore.heartbeat.selection import BeatSelector
from quietbore.pipeline.stored import fixed_average, saved_filter
from quietbore.quality.bad_segments import BadSegmentDetector

Beats = Sequence[float] | None  # the user's own R peaks, in seconds


@dataclass(frozen=True)
class Context:
    """What a step is built from. `live` stages use past samples alone."""

    input: Layout
    setup: Setup
    live: bool
    beats: Beats = None

    @property
    def output(self) -> Layout:
        """The layout from the gradient step on, which is where the rate is lowered."""
        return self.setup.output_layout(self.input)

    @property
    def low_latency(self) -> bool:
        return self.live and self.setup.output.low_latency


class Step(NamedTuple):
    """`build` gives the step's stages, or none if it has nothing to do.

    During a recording it is built afresh when a setting changes whose key starts with one of
    `restarted_by`.
    """

    name: str
    build: Callable[[Context], list[Stage]]
    restarted_by: tuple[str, ...] = ()


def _gradient(context: Context) -> list[Stage]:
    layout, settings, rate = context.input, context.setup.gradient, context.output.rate
    if context.low_latency:
        working = working_rate(layout.rate, rate)
        remover = LiveGradientRemover(layout, working, settings, low_latency=True)
        return [remover, StatedThinning(layout.rate, rate)]
    if context.live:
        return [*retraction_stages(layout, rate), LiveGradientRemover(layout, rate, settings)]
    return [GradientRemover(layout, settings, rate)]


def _ecg(context: Context) -> list[Stage]:
    # Live, the rack has already found the ECG's beats.
    return [] if context.live else [EcgBeatDetector(context.output, context.setup.beats)]


def _heartbeats(context: Context) -> list[Stage]:
    layout, setup = context.output, context.setup
    if setup.pulse.method in ("loops", "none") or not layout.eeg:
        return []
    if context.beats is not None:
        return [GivenBeats(context.beats, layout.rate)]
    return [BeatSelector(layout, setup.pulse.beats_from, setup.beats if context.live else None)]


def _pump(context: Context) -> list[Stage]:
    return pump_stages(context.output, context.setup.pump, live=context.live)


def _loops(context: Context) -> list[Stage]:
    return loop_stages(context.output, context.setup.pulse, live=context.live)


def _pulse(context: Context) -> list[Stage]:
    layout, settings = context.output, context.setup.pulse
    average, saved = fixed_average(layout, settings), saved_filter(layout, settings)
    stages = pulse_stages(layout, settings, live=context.live, average=average, saved=saved)
    # It is over half of the work on a file.
    return stages if context.live or not stages else [Overlapped(Pipeline(stages))]


def _low_pass(context: Context) -> list[Stage]:
    hertz = context.setup.output.low_pass_hz
    return low_pass_stages(context.output.rate, hertz, live=context.live)


STEPS = (
    Step("gradient", _gradient),
    Step("ecg", _ecg),
    Step("bad segments", lambda context: [BadSegmentDetector(context.output)]),
    Step("heartbeats", _heartbeats, ("pulse.",)),
    # After the heartbeats, which need the artifact; before the pump, which the loops sense too.
    Step("loops", _loops, ("pulse.",)),
    Step("pump", _pump),
    Step("pulse", _pulse, ("pulse.",)),
    Step("low pass", _low_pass, ("output.low_pass_hz",)),
)
