"""The order of the stages, for a live stream and for a file."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import mne

from quietbore.artifacts.gradient.offline import GradientRemover
from quietbore.config.changes import Change
from quietbore.config.setup import Setup, load_setup
from quietbore.core.block import Block
from quietbore.core.diagnostics import Diagnostics
from quietbore.core.events import BEAT_KINDS, Event, standing_beats
from quietbore.core.layout import Layout
from quietbore.core.parallel import Parallel
from quietbore.core.stage import Pipeline, Stage
from quietbore.dsp.decimate import CodeDecimator, Decimator
from quietbore.dsp.low_pass import low_pass_stages
from quietbore.heartbeat.ecg import EcgBeatDetector
from quietbore.heartbeat.ppg import PpgPeakDetector
from quietbore.io.recording import Recording
from quietbore.offline.replay import recorded_changes, recorded_marker, recorded_setup
from quietbore.offline.triggers import maglink_events, scanner_triggers, voltage_triggers
from quietbore.pipeline.changing import Changing
from quietbore.pipeline.stages import Beats, beat_and_pulse_stages, live_chain
from quietbore.quality.attenuation import AttenuationMeter
from quietbore.quality.bad_segments import BadSegmentDetector
from quietbore.rack.model.rack import Rack
from quietbore.rack.registers import changed_registers

PULSE_NAME = re.compile("pleth|ppg|puls(?!e.?rate)|cardiac|hli", re.IGNORECASE)

Progress = Callable[[float], None]


def prepared(
    raw: mne.io.BaseRaw | Path,
    setup_file: str | os.PathLike[str] | None,
    rate: float | None,
    *,
    live: bool,
) -> tuple[Recording, Setup]:
    """A recording and its setup. Live, that defaults to the one that it was recorded with."""

    def opened(setup: Setup) -> Recording:
        if isinstance(raw, Path):
            return Recording.open(raw, setup.channels, setup.input)
        return Recording(raw, setup.channels)

    recording = opened(setup := load_setup(setup_file))
    if live and setup_file is None and (recorded := recorded_setup(recording)):
        setup, recording = recorded, opened(recorded)
    return recording, setup.at_rate(rate)


def find_triggers(recording: Recording, setup: Setup) -> tuple[str | None, list[int]]:
    """The scanner's marker, if one is used, and the samples of its triggers."""
    if setup.gradient.trigger == "line":
        return scanner_triggers(recording, setup.gradient.marker or recorded_marker(recording))
    return None, voltage_triggers(recording, setup.gradient)


def gradient_remover(recording: Recording, setup: Setup) -> GradientRemover:
    """Offline removal of the gradient artifact, which ends at the output rate."""
    layout = recording.layout
    return GradientRemover(layout, setup.gradient, setup.output_layout(layout).rate)


def finger_stages(recording: Recording) -> list[Stage]:
    """What finds the peaks in an oximeter's channel, if there is one. It takes every column."""
    columns = [column for column in recording.others if PULSE_NAME.search(recording.names[column])]
    return [PpgPeakDetector(recording.rate, column) for column in columns[:1]]


def first_pass(
    recording: Recording, remover: GradientRemover, triggers: list[int], progress: Progress
) -> None:
    """Read the recording into `remover`, which counts as half of the progress."""

    def voltages() -> Iterator[Block]:
        for block in recording.blocks():
            yield replace(block, samples=block.samples.take(recording.voltages, axis=1))
            progress(block.stop / recording.rate / 2)

    remover.prepare(voltages(), triggers)


def offline_chain(layout: Layout, setup: Setup, remover: GradientRemover, beats: Beats) -> Stage:
    """It takes blocks as they were recorded, to the output rate."""
    output = setup.output_layout(layout)
    stages = [
        remover,
        EcgBeatDetector(output, setup.beats),
        BadSegmentDetector(output),
        *beat_and_pulse_stages(output, setup, beats, live=False),
        *low_pass_stages(output.rate, setup.output.low_pass_hz, live=False),
    ]
    return AttenuationMeter(Pipeline(stages), layout, output.rate)


def replayed_chain(layout: Layout, setup: Setup, rack: Rack, beats: Beats) -> Stage:
    """The rack and the live stages after it."""
    front_end = rack(layout, setup.gradient, setup.beats, setup.rack)

    now = setup

    def apply(change: Change) -> list[Block]:
        nonlocal now
        if change.key.partition(".")[0] != "rack":  # those decided which triggers were recorded
            for register, value in changed_registers(change, now).items():
                front_end.write(register, value)
        now = change.applied_to(now)
        return []

    return Pipeline([Changing(front_end, apply), live_chain(layout, setup, beats)])


class Cleaning:
    """The cleaning of one recording: offline, or from past samples alone through a `rack`."""

    def __init__(
        self, recording: Recording, setup: Setup, rack: Rack | None = None, beats: Beats = None
    ) -> None:
        layout = recording.layout
        self.recording = recording
        self.rate = setup.output_layout(layout).rate
        self._marker: str | None = None
        self.triggers: list[int] = []
        if rack is None or setup.gradient.trigger == "line":  # a rack watches the voltage itself
            self._marker, self.triggers = find_triggers(recording, setup)
        self._beats: list[Event] = []
        maglink = setup.pulse.method == "maglink"
        self._marked = maglink_events(recording, setup.pulse.maglink) if maglink else []
        self._remover = None if rack else gradient_remover(recording, setup)
        if self._remover:
            stage = offline_chain(layout, setup, self._remover, beats)
        elif rack:
            if beats is None:  # a restart would count the user's beats from the wrong sample
                self._marked += recorded_changes(recording, setup)
            stage = replayed_chain(layout, setup, rack, beats)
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
            first_pass(self.recording, self._remover, self.triggers, progress)
        for block in self.recording.blocks(self.triggers, self._marked):
            cleaned = self._stage.process(block, final=block.stop == self.recording.length)
            self._beats += [event for event in cleaned.events if event.kind in BEAT_KINDS]
            yield cleaned
            done = (self.recording.length + block.stop) / 2 if self._remover else block.stop
            progress(done / self.recording.rate)

    def beats(self) -> list[float]:
        """The heartbeats that stood, in seconds."""
        return [beat.index / self.rate for beat in standing_beats(self._beats)]

    def diagnostics(self) -> Diagnostics:
        layout = self.recording.layout
        decisions = {
            "scanner_marker": self._marker,
            "ecg_channel": None if layout.ecg is None else layout.names[layout.ecg],
            "output_rate_hz": self.rate,
        }
        found = Diagnostics(decisions, warnings=list(self.recording.warnings))
        found.add(self._stage.diagnostics())
        return found
