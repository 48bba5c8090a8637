"""The heartbeats of a recording, from its ECG, its finger pulse or its EEG."""

from __future__ import annotations

from dataclasses import dataclass, replace

from quietbore.config.setup import Setup
from quietbore.core.block import Block
from quietbore.core.events import Event, Kind, standing_beats
from quietbore.core.stage import Pipeline, Stage
from quietbore.heartbeat.ppg import PpgPeakDetector
from quietbore.heartbeat.scalp.topography import FieldPeak, MeanBeat
from quietbore.heartbeat.selection import BeatSelector
from quietbore.io.brainvision import MICROVOLTS
from quietbore.io.channels import Channel
from quietbore.io.recording import Recording
from quietbore.offline.cleaning import PPG_NAME, find_triggers, ppg_stages
from quietbore.offline.ecg_lead import choose_ecg
from quietbore.offline.segments import ReportSeconds, Segment, Segments
from quietbore.pipeline.stages import CleaningPipeline
from quietbore.pipeline.steps import Context
from quietbore.util.errors import QuietboreError
from quietbore.util.suggest import nearest


@dataclass(frozen=True)
class Heartbeat:
    seconds: float
    source: str
    quality: int


class PpgRecording(Recording):
    """A recording that need hold no voltage, since a pulse wave may come in any unit."""

    def _without_voltage(self, channels: list[Channel]) -> list[Channel]:
        return [Channel(each.name, "misc", MICROVOLTS, 1e6) for each in channels]


def find_channel(recording: Recording, name: str | None, *, ppg: bool) -> int:
    """The column that is named, or else the one that holds the pulse wave or the ECG."""
    names = recording.names
    if name is not None:
        if name not in names:
            raise QuietboreError(f"there is no channel {name!r}{nearest(name, names)}")
        return names.index(name)
    if len(names) == 1:
        return 0
    if ppg:
        for column, candidate in enumerate(names):
            if PPG_NAME.search(candidate):
                return column
    else:
        choose_ecg(recording)
        if recording.layout.ecg is not None:
            return recording.voltages[recording.layout.ecg]
    wanted = "a pulse wave" if ppg else "an ECG"
    raise QuietboreError(f"no channel is named like {wanted}; use --channel{nearest('', names)}")


def find_heartbeats(
    recording: Recording, column: int, setup: Setup, *, ppg: bool, progress: ReportSeconds
) -> list[Heartbeat]:
    """The beats of one channel that were not withdrawn."""
    events: list[Event] = []
    if column in recording.voltages:
        place = recording.voltages.index(column)
        context = Context(replace(recording.layout, ecg=place), setup, live=False)
        rate = context.output.rate
        for segment in _usable_segments(recording, rate, find_triggers(recording, setup)[1]):
            pipeline = CleaningPipeline(context, through="gradient" if ppg else "ecg")
            after: list[Stage] = [PpgPeakDetector(rate, place)] if ppg else []
            events += _events(recording, segment, [], pipeline, after, progress)
    elif ppg:
        rate = recording.rate
        for segment in _usable_segments(recording, rate, []):
            blocks = segment.run(PpgPeakDetector(rate, column), progress)
            events += [event for block in blocks for event in block.events]
    else:
        raise QuietboreError(f"{recording.names[column]!r} is not a voltage, so it is not an ECG")
    source = "pulse" if ppg else "ecg"
    return [Heartbeat(beat.index / rate, source, beat.value) for beat in standing_beats(events)]


def choose_heartbeats(
    recording: Recording, setup: Setup, beats_from: str, progress: ReportSeconds
) -> tuple[list[Heartbeat], FieldPeak | None]:
    """The beats that `clean` would use, and the peak of the EEG's mean over most of them."""
    choose_ecg(recording)
    pulse = replace(setup.pulse, method="auto", beats_from=beats_from)
    context = Context(recording.layout, replace(setup, pulse=pulse), live=False)
    layout = context.output
    if beats_from == "scalp" and not layout.eeg:
        raise QuietboreError("there is no EEG channel in which to look for the pulse artifact")
    found: list[Heartbeat] = []
    most, peak = 0, None
    for segment in _usable_segments(recording, layout.rate, find_triggers(recording, setup)[1]):
        pipeline, mean = CleaningPipeline(context, through="heartbeats"), MeanBeat(layout)
        after: list[Stage] = [mean]
        if (selector := pipeline.stage(BeatSelector)) is None:  # with no EEG, cleaning needs none
            after.insert(0, selector := BeatSelector(layout, beats_from))
        events = _events(recording, segment, ppg_stages(recording), pipeline, after, progress)
        beats = standing_beats(event for event in events if event.kind is not Kind.PULSE_PEAK)
        times = [beat.index / layout.rate for beat in beats]
        sources = selector.sources_at([time - segment.offset for time in times])
        found += map(Heartbeat, times, sources, (beat.value for beat in beats))
        if len(beats) >= most:
            most, peak = len(beats), mean.peak()
    return found, peak


def _usable_segments(recording: Recording, rate: float, triggers: list[int]) -> list[Segment]:
    return [segment for segment in Segments(recording, rate, triggers) if not segment.unusable]


def _events(
    recording: Recording,
    segment: Segment,
    before: list[Stage],
    pipeline: CleaningPipeline,
    after: list[Stage],
    progress: ReportSeconds,
) -> list[Event]:
    """The events of stages on every column `before` the pipeline, and on voltages `after` it."""
    segment.prepare(pipeline, progress)
    stage = Pipeline([*before, _Columns(recording.voltages), pipeline, *after])
    return [event for block in segment.run(stage, progress) for event in block.events]


class _Columns(Stage):
    def __init__(self, columns: list[int]) -> None:
        self._columns = columns

    def process(self, block: Block, *, final: bool = False) -> Block:
        return replace(block, samples=block.samples[:, self._columns])
