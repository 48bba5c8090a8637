"""Running a recording through the pipeline."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import mne

from quietbore.artifacts.gradient.offline import GradientRemover
from quietbore.config.setup import Setup, load_setup
from quietbore.core.block import Block
from quietbore.core.diagnostics import Diagnostics
from quietbore.core.events import BEAT_KINDS, TRIGGER_MARKER, Event, standing_beats
from quietbore.core.layout import Layout
from quietbore.core.stage import Pipeline, Stage
from quietbore.heartbeat.ppg import PpgPeakDetector
from quietbore.io.recording import Recording
from quietbore.offline.replay import (
    late_triggers,
    recorded_changes,
    recorded_marker,
    recorded_setup,
    recorded_triggers,
)
from quietbore.offline.triggers import maglink_events, scanner_triggers, voltage_triggers
from quietbore.pipeline.stages import CleaningPipeline, replayed_chain, with_other_channels
from quietbore.pipeline.steps import Beats, Context
from quietbore.rack.model.rack import RackFactory
from quietbore.util.errors import QuietboreError

PPG_NAME = re.compile("pleth|ppg|puls(?!e.?rate)|cardiac|hli", re.IGNORECASE)

ReportSeconds = Callable[[float], None]  # told how much of the recording is done


def open_recording(
    raw: mne.io.BaseRaw | Path,
    given: str | os.PathLike[str] | Mapping[str, Any] | None,
    rate: float | None,
    *,
    live: bool,
) -> tuple[Recording, Setup]:
    """A recording and its setup. Live, that defaults to the one that it was recorded with."""

    def opened(setup: Setup) -> Recording:
        if isinstance(raw, Path):
            return Recording.open(raw, setup.channels, setup.input)
        return Recording(raw, setup.channels)

    recording = opened(setup := load_setup(given))
    if live and given is None and (recorded := recorded_setup(recording)):
        setup, recording = recorded, opened(recorded)
    return recording, setup.at_rate(rate)


def find_triggers(
    recording: Recording, setup: Setup, *, live: bool = False
) -> tuple[str | None, list[int]]:
    """The scanner's marker, if one is used, and the samples of its triggers."""
    if setup.gradient.trigger == "line":
        if live and (recorded := recorded_triggers(recording, setup)) is not None:
            return TRIGGER_MARKER if recorded else None, recorded
        return scanner_triggers(recording, setup.gradient.marker or recorded_marker(recording))
    return None, voltage_triggers(recording, setup.gradient)


def ppg_stages(recording: Recording) -> list[Stage]:
    """What finds the peaks in an oximeter's channel, if there is one. It takes every column."""
    columns = [column for column in recording.others if PPG_NAME.search(recording.names[column])]
    return [PpgPeakDetector(recording.rate, column) for column in columns[:1]]


def first_pass(
    recording: Recording, pipeline: CleaningPipeline, triggers: list[int], progress: ReportSeconds
) -> None:
    """Read the recording into an offline pipeline, which counts as half of the progress."""

    def voltages() -> Iterator[Block]:
        for block in recording.blocks():
            yield replace(block, samples=block.samples.take(recording.voltages, axis=1))
            progress(block.stop / recording.rate / 2)

    if remover := pipeline.stage(GradientRemover):
        remover.prepare(voltages(), triggers)


class Cleaning:
    """The cleaning of one recording: offline, or from past samples alone through a `rack`.

    `beats` are R peaks to use, in seconds. `rate` is the output's, in Hz, and `triggers` are the
    input samples at which the scanner's volumes start.
    """

    def __init__(
        self,
        recording: Recording,
        setup: Setup,
        rack: RackFactory | None = None,
        beats: Beats = None,
    ) -> None:
        layout = recording.layout
        self.recording = recording
        self.rate = setup.output_layout(layout).rate
        self._marker: str | None = None
        self.triggers: list[int] = []
        if rack is None or setup.gradient.trigger == "line":  # a rack watches the voltage itself
            self._marker, self.triggers = find_triggers(recording, setup, live=rack is not None)
        self._beats: list[Event] = []
        maglink = setup.pulse.method == "maglink"
        self._marked = maglink_events(recording, setup.pulse.maglink) if maglink else []
        if beats is not None and setup.pulse.method in ("allen", "loops", "none"):
            raise QuietboreError(f'pulse.method "{setup.pulse.method}" does not use given beats')
        context = Context(layout, setup, live=rack is not None, beats=beats)
        self._offline: CleaningPipeline | None = None
        if rack is None:
            self._offline = CleaningPipeline(context)
            stage = self._offline.metered()
        else:
            if beats is None:  # a restart would count the user's beats from the wrong sample
                self._marked += recorded_changes(recording, setup)
            self._marked += late_triggers(recording)
            stage = replayed_chain(context, rack)
        whole = Layout(layout.rate, recording.names, (), roles=recording.roles)
        branches = with_other_channels(stage, whole, recording.voltages, self.rate)
        self._stage = Pipeline([*ppg_stages(recording), branches])

    def blocks(self, progress: ReportSeconds = lambda seconds: None) -> Iterator[Block]:
        """The cleaned recording, with every column. `progress` is told the seconds done so far."""
        if self._offline:
            first_pass(self.recording, self._offline, self.triggers, progress)
        for block in self.recording.blocks(self.triggers, self._marked):
            cleaned = self._stage.process(block, final=block.stop == self.recording.length)
            self._beats += [event for event in cleaned.events if event.kind in BEAT_KINDS]
            yield cleaned
            done = (self.recording.length + block.stop) / 2 if self._offline else block.stop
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
