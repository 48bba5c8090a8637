"""The heartbeats of a recording, from its ECG or its finger pulse."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace

from quietbore.cleaning import find_triggers, first_pass, gradient_remover, output_layout
from quietbore.errors import QuietboreError
from quietbore.files.brainvision import MICROVOLTS
from quietbore.files.recording import Recording
from quietbore.settings import Setup, nearest
from quietbore.stages.beats import BeatFinder, standing_beats
from quietbore.stages.block import Event, Pipeline, Stage
from quietbore.stages.pulse_peaks import PulsePeakFinder

_PULSE_NAME = re.compile("pleth|ppg|puls(?!e.?rate)|cardiac|hli", re.IGNORECASE)


class PulseRecording(Recording):
    """A recording that need hold no voltage, since a pulse wave may come in any unit."""

    def _unit(self, column: int) -> str:
        has_voltage = MICROVOLTS in map(super()._unit, range(len(self.names)))
        return super()._unit(column) if has_voltage else MICROVOLTS


def find_channel(recording: Recording, name: str | None, *, pulse: bool) -> int:
    """The column that is named, or else the one that holds the pulse wave or the ECG."""
    names = recording.names
    if name is not None:
        if name not in names:
            raise QuietboreError(f"there is no channel {name!r}{nearest(name, names)}")
        return names.index(name)
    if len(names) == 1:
        return 0
    if pulse:
        for column, candidate in enumerate(names):
            if _PULSE_NAME.search(candidate):
                return column
    elif recording.layout.ecg is not None:
        return recording.voltages[recording.layout.ecg]
    wanted = "a pulse wave" if pulse else "an ECG"
    raise QuietboreError(f"no channel is named like {wanted}; use --channel{nearest('', names)}")


def find_heartbeats(
    recording: Recording,
    column: int,
    setup: Setup,
    *,
    pulse: bool,
    progress: Callable[[float], None] = lambda seconds: None,
) -> list[tuple[float, int]]:
    """The time in seconds and the quality of each beat that was not withdrawn."""
    stages: list[Stage] = []
    if column in recording.voltages:
        columns = recording.voltages
        layout = output_layout(recording.layout, setup)
        _, triggers = find_triggers(recording, setup)
        remover = gradient_remover(recording, setup)
        first_pass(recording, remover, triggers, progress)
        stages.append(remover)
    elif pulse:
        columns, layout, triggers = [column], recording.layout, []
    else:
        raise QuietboreError(f"{recording.names[column]!r} is not a voltage, so it is not an ECG")
    if pulse:
        stages.append(PulsePeakFinder(layout.rate, columns.index(column)))
    else:
        stages.append(BeatFinder(replace(layout, ecg=columns.index(column)), setup.beats))

    pipeline = Pipeline(stages)
    events: list[Event] = []
    for block in recording.blocks(triggers):
        chosen = replace(block, samples=block.samples[:, columns])
        events += pipeline.process(chosen, final=block.stop == recording.length).events
        done = (recording.length + block.stop) / 2 if column in recording.voltages else block.stop
        progress(done / recording.rate)
    return [(beat.index / layout.rate, beat.value) for beat in standing_beats(events)]
