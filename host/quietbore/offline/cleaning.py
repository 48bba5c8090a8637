"""Running a recording through the pipeline."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from quietbore.config.changes import Change
from quietbore.config.channels import ChannelSettings
from quietbore.config.setup import Setup, load_setup
from quietbore.core.block import Block
from quietbore.core.channel_names import TRIGGER_LINE
from quietbore.core.diagnostics import Diagnostics
from quietbore.core.events import BEAT_KINDS, TRIGGER_MARKER, Event, Kind, standing_beats
from quietbore.core.layout import Layout
from quietbore.core.stage import Pipeline, Stage
from quietbore.dsp.decimate import Decimator
from quietbore.heartbeat.given import GivenBeats
from quietbore.heartbeat.ppg import PpgPeakDetector
from quietbore.io.recording import Recording
from quietbore.offline.ecg_lead import choose_ecg
from quietbore.offline.joined import Part, joined
from quietbore.offline.replay import (
    late_triggers,
    recorded_changes,
    recorded_marker,
    recorded_setup,
    recorded_triggers,
)
from quietbore.offline.segments import ReportSeconds, Segment, Segments
from quietbore.offline.triggers import maglink_events, scanner_triggers, voltage_triggers
from quietbore.pipeline.stages import CleaningPipeline, replayed_chain, with_other_channels
from quietbore.pipeline.steps import Beats, Context
from quietbore.quality.figures import QualityMeter
from quietbore.rack.model.rack import RackFactory
from quietbore.util.errors import QuietboreError
from quietbore.util.lazy import mne

PPG_NAME = re.compile("pleth|ppg|puls(?!e.?rate)|cardiac|hli", re.IGNORECASE)


def open_recording(
    raw: mne.io.BaseRaw | Path,
    given: str | os.PathLike[str] | Mapping[str, Any] | None,
    rate: float | None,
    *,
    live: bool,
) -> tuple[Recording, Setup]:
    """A recording and its setup. Live, that defaults to the one that it was recorded with."""

    def opened(setup: Setup) -> Recording:
        channels = _with_voltages_kept(setup)
        if isinstance(raw, Path):
            return Recording.open(raw, channels, setup.input)
        return Recording(raw, channels)

    recording = opened(setup := load_setup(given))
    if live and given is None and (recorded := recorded_setup(recording)):
        setup, recording = recorded, opened(recorded)
    choose_ecg(recording)
    return recording, setup.at_rate(rate)


def _with_voltages_kept(setup: Setup) -> ChannelSettings:
    """A channel that the [gradient] table names is a voltage, even if it is called "Trigger"."""
    channels, named = setup.channels, {setup.gradient.trigger_channel, *setup.gradient.skip}
    lines = sorted(filter(TRIGGER_LINE.search, named - set(channels.roles())))
    return replace(channels, other=(*channels.other, *lines))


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


class Cleaning:
    """The cleaning of one recording: offline, or from past samples alone through a `rack`.

    `beats` are R peaks to use, in seconds. `rate` is the output's, in Hz, and `triggers` are the
    input samples at which the scanner's volumes start. Each segment is cleaned on its own.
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
        if rack is not None:
            if beats is None:  # a restart would count the user's beats from the wrong sample
                self._marked += recorded_changes(recording, setup)
            self._marked += late_triggers(recording)
        self._context = Context(layout, setup, live=rack is not None, beats=beats)
        self._rack = rack
        self._found = Diagnostics()
        eeg = [recording.voltages[column] for column in layout.eeg]
        self._quality = QualityMeter(self.rate, recording.rate, eeg)

    def blocks(self, progress: ReportSeconds = lambda seconds: None) -> Iterator[Block]:
        """The cleaned recording, with every column. `progress` is told the seconds done so far."""
        segments = Segments(self.recording, self.rate, self.triggers, self._marked)
        parts = []
        for segment in segments:
            stage = self._stage(segment, progress)
            for cleaned in segment.run(stage, progress, self._still_bad(segment)):
                self._beats += [event for event in cleaned.events if event.kind in BEAT_KINDS]
                self._quality.add(cleaned.samples)
                yield cleaned
            self._found = stage.diagnostics()
            parts.append(Part.of(segment, self._found, self.rate))
        if segments.breaks:
            self._found = joined(segments, parts)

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
        found.add(self._found)
        found.decisions["quality"] = self._quality.figures(found, self.beats(), self.recording.read)
        return found

    def _stage(self, segment: Segment, progress: ReportSeconds) -> Stage:
        """A fresh stage for every column of a segment, which has had its first pass if offline."""
        recording, context = self.recording, self._context_of(segment)
        stage: Stage
        if segment.unusable:
            given = [GivenBeats(context.beats, self.rate)] if context.beats else []
            stage = Pipeline([Decimator(recording.rate, self.rate), *given])
        elif self._rack is None:
            segment.prepare(pipeline := CleaningPipeline(context), progress)
            stage = pipeline.metered()
        else:
            stage = replayed_chain(context, self._rack)
        whole = Layout(recording.rate, recording.names, (), roles=recording.roles)
        branches = with_other_channels(
            stage, whole, recording.voltages, self.rate, low_latency=context.low_latency
        )
        return Pipeline([*ppg_stages(recording), branches])

    def _context_of(self, segment: Segment) -> Context:
        """With the operator's changes so far, and the segment's share of the user's beats."""
        setup, beats = self._context.setup, self._context.beats
        for event in self._marked:
            earlier = event.kind is Kind.SETTING and event.known < segment.first
            # The rack's settings decided which triggers were recorded, and are not replayed.
            if earlier and not event.text.startswith("rack."):
                setup = Change.parse(event.text).applied_to(setup)
        if beats is not None:
            rate, last = self.recording.rate, self.recording.length - 1
            within = (
                t for t in beats if segment.start <= min(round(t * rate), last) < segment.stop
            )
            beats = [time - segment.offset for time in within]
        return replace(self._context, setup=setup, beats=beats)

    def _still_bad(self, segment: Segment) -> list[Event]:
        """What is left of the stretches that were marked bad before the segment began."""
        left = (
            math.ceil(event.value - 1000 * (segment.origin - event.index) / self.recording.rate)
            for event in self._marked
            if event.kind is Kind.BAD_SEGMENT and event.known < segment.first
        )
        return [Event(Kind.BAD_SEGMENT, 0, 0, length) for length in left if length > 0]
