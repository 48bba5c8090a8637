"""The order of the stages, for a live stream and for a file."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

from quietbore.files.markers import scanner_triggers, voltage_triggers
from quietbore.files.recording import Recording
from quietbore.settings import Setup
from quietbore.stages.beats import BeatFinder, BeatSettings
from quietbore.stages.block import Block, Findings, Layout, Pipeline, Stage
from quietbore.stages.canceller import Canceller, GradientSettings, Retract
from quietbore.stages.decimate import CodeDecimator, Decimator
from quietbore.stages.gradient import GradientRemover, Timing
from quietbore.stages.guard import Guard
from quietbore.stages.meter import Metered
from quietbore.stages.parallel import Parallel
from quietbore.stages.pulse import pulse_stages

Rack = Callable[[Layout, GradientSettings, BeatSettings], Stage]


def model_rack(
    layout: Layout, settings: GradientSettings, beats: BeatSettings | None = None
) -> Stage:
    """What the FPGA and the microcontroller do to a stream, bit for bit."""
    return Pipeline([Canceller(layout, settings), BeatFinder(layout, beats)])


def output_layout(layout: Layout, setup: Setup) -> Layout:
    return replace(layout, rate=setup.output.rate_for(layout.rate))


def find_triggers(recording: Recording, setup: Setup) -> tuple[str | None, list[int]]:
    """The scanner's marker, if one is used, and the samples of its triggers."""
    if setup.gradient.trigger == "line":
        return scanner_triggers(recording, setup.gradient.marker)
    return None, voltage_triggers(recording, setup.gradient)


def gradient_stages(layout: Layout, setup: Setup, timing: Timing) -> list[Stage]:
    """Offline removal of the gradient artifact, which ends at the output rate."""
    output = output_layout(layout, setup)
    return [Decimator(layout.rate, output.rate), GradientRemover(output, setup.gradient, timing)]


def host_stages(layout: Layout, setup: Setup, *, live: bool, timing: Timing | None = None) -> Stage:
    """The host's part of cleaning, which ends at the output rate.

    Live, that is everything after the rack: it takes corrected blocks with their flags, beats and
    `raw`. Offline it is everything: it takes blocks as recorded, and needs their `timing`.
    """
    output = output_layout(layout, setup)
    if live:
        stages = [Retract(layout), Decimator(layout.rate, output.rate)]
    elif timing is not None:
        stages = [*gradient_stages(layout, setup, timing), BeatFinder(output, setup.beats)]
    else:
        raise ValueError("offline cleaning needs the recording's timing")
    stages += [Guard(output), *pulse_stages(output, setup.pulse, live=live)]
    return Metered(Pipeline(stages), layout, output.rate)


class Cleaning:
    """The cleaning of one recording: offline, or from past samples alone through a `rack`."""

    def __init__(self, recording: Recording, setup: Setup, rack: Rack | None = None) -> None:
        layout = recording.layout
        self.recording = recording
        self.rate = output_layout(layout, setup).rate
        self._marker: str | None = None
        self._triggers: list[int] = []
        if rack is None or setup.gradient.trigger == "line":  # a rack watches the voltage itself
            self._marker, self._triggers = find_triggers(recording, setup)
        if rack is None:
            timing = Timing(self._triggers, recording.length, recording.rate)
            stage = host_stages(layout, setup, live=False, timing=timing)
        else:
            front_end = rack(layout, setup.gradient, setup.beats)
            stage = Pipeline([front_end, host_stages(layout, setup, live=True)])
        self._stage = Parallel(
            [
                (recording.voltages, stage),
                (recording.codes, CodeDecimator(layout.rate, self.rate)),
                (recording.others, Decimator(layout.rate, self.rate)),
            ]
        )

    def blocks(self, progress: Callable[[float], None] = lambda seconds: None) -> Iterator[Block]:
        """The cleaned recording, with every column. `progress` is told the seconds read so far."""
        for block in self.recording.blocks(self._triggers):
            yield self._stage.process(block, final=block.stop == self.recording.length)
            progress(block.stop / self.recording.rate)

    def findings(self) -> Findings:
        layout = self.recording.layout
        decisions = {
            "scanner_marker": self._marker,
            "ecg_channel": None if layout.ecg is None else layout.names[layout.ecg],
            "output_rate_hz": self.rate,
        }
        found = Findings(decisions, warnings=list(self.recording.warnings))
        found.add(self._stage.findings())
        return found
