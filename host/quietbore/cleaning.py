"""The order of the stages, for a live stream and for a file."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import replace

from quietbore.files.markers import maglink_events, scanner_triggers, voltage_triggers
from quietbore.files.recording import Recording
from quietbore.files.stored import fixed_average, saved_filter
from quietbore.settings import Setup
from quietbore.stages.beat_choice import BeatChooser
from quietbore.stages.beats import BeatFinder, BeatSettings
from quietbore.stages.block import Block, Findings, Layout, Pipeline, Stage
from quietbore.stages.canceller import Canceller, GradientSettings, Retract
from quietbore.stages.decimate import CodeDecimator, Decimator
from quietbore.stages.gradient import GradientRemover
from quietbore.stages.gradient.live import LiveRefiner
from quietbore.stages.guard import Guard
from quietbore.stages.low_pass import low_pass_stages
from quietbore.stages.meter import Metered
from quietbore.stages.parallel import Parallel
from quietbore.stages.pulse import pulse_stages
from quietbore.stages.pulse_peaks import PulsePeakFinder

PULSE_NAME = re.compile("pleth|ppg|puls(?!e.?rate)|cardiac|hli", re.IGNORECASE)

Rack = Callable[[Layout, GradientSettings, BeatSettings], Stage]
Progress = Callable[[float], None]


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


def gradient_remover(recording: Recording, setup: Setup) -> GradientRemover:
    """Offline removal of the gradient artifact, which ends at the output rate."""
    layout = recording.layout
    return GradientRemover(layout, setup.gradient, output_layout(layout, setup).rate)


def finger_stages(recording: Recording) -> list[Stage]:
    """What finds the peaks in an oximeter's channel, if there is one. It takes every column."""
    columns = [column for column in recording.others if PULSE_NAME.search(recording.names[column])]
    return [PulsePeakFinder(recording.rate, column) for column in columns[:1]]


def first_pass(
    recording: Recording, remover: GradientRemover, triggers: list[int], progress: Progress
) -> None:
    """Read the recording into `remover`, which counts as half of the progress."""

    def voltages() -> Iterator[Block]:
        for block in recording.blocks():
            yield replace(block, samples=block.samples.take(recording.voltages, axis=1))
            progress(block.stop / recording.rate / 2)

    remover.prepare(voltages(), triggers)


def host_stages(
    layout: Layout, setup: Setup, *, live: bool, remover: GradientRemover | None = None
) -> Stage:
    """The host's part of cleaning, which ends at the output rate.

    Live, that is everything after the rack: it takes corrected blocks with their flags, beats and
    `raw`. Offline it is everything: it takes blocks as recorded, and needs a `remover`.
    """
    output = output_layout(layout, setup)
    if live:
        stages = [Retract(layout), LiveRefiner(layout, output.rate, setup.gradient)]
    elif remover is not None:
        stages = [remover, BeatFinder(output, setup.beats)]
    else:
        raise ValueError("offline cleaning needs a gradient remover")
    stages.append(Guard(output))
    average, saved = fixed_average(output, setup.pulse), saved_filter(output, setup.pulse)
    if pulse := pulse_stages(output, setup.pulse, live=live, average=average, saved=saved):
        stages += [
            BeatChooser(output, setup.pulse.beats_from, setup.beats if live else None),
            *pulse,
        ]
    stages += low_pass_stages(output.rate, setup.output.low_pass_hz, live=live)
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
        maglink = setup.pulse.method == "maglink"
        self._marked = maglink_events(recording, setup.pulse.maglink) if maglink else []
        self._remover = None if rack else gradient_remover(recording, setup)
        if rack is None:
            stage = host_stages(layout, setup, live=False, remover=self._remover)
        else:
            front_end = rack(layout, setup.gradient, setup.beats)
            stage = Pipeline([front_end, host_stages(layout, setup, live=True)])
        branches = Parallel(
            [
                (recording.voltages, stage),
                (recording.codes, CodeDecimator(layout.rate, self.rate)),
                (recording.others, Decimator(layout.rate, self.rate)),
            ]
        )
        self._stage = Pipeline([*finger_stages(recording), branches])

    def blocks(self, progress: Progress = lambda seconds: None) -> Iterator[Block]:
        """The cleaned recording, with every column. `progress` is told the seconds done so far."""
        if self._remover:
            first_pass(self.recording, self._remover, self._triggers, progress)
        for block in self.recording.blocks(self._triggers, self._marked):
            yield self._stage.process(block, final=block.stop == self.recording.length)
            done = (self.recording.length + block.stop) / 2 if self._remover else block.stop
            progress(done / self.recording.rate)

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
