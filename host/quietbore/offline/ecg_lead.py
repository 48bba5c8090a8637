"""Choosing a recording's ECG by its signal, where the names and types do not settle it."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from quietbore.artifacts.gradient.offline import GradientRemover
from quietbore.config.gradient import GradientSettings
from quietbore.core.block import Block
from quietbore.core.channel_names import SENSOR, names_a_voltage
from quietbore.core.flags import UNUSABLE
from quietbore.core.layout import Layout, Role
from quietbore.heartbeat.recognition import LOWEST_RATE, QrsSurvey
from quietbore.io.channels import DEFAULT_TYPES
from quietbore.io.recording import Recording
from quietbore.io.units import MICROVOLTS_IN, NO_UNIT, likely_unit
from quietbore.offline.triggers import scanner_triggers

# Only the start is judged, so that the choice is the same when a file is cut short. Longer copes
# with a longer TR, and takes more time.
SURVEY_SECONDS = 24.0
MIN_SECONDS = 5.0
SURVEY_RATE = 250.0


def choose_ecg(recording: Recording) -> None:
    """Find an ECG that has no name, or pass over a dead lead for one that is alive."""
    if Role.ECG in recording.given.values():
        return
    if recording.rate < LOWEST_RATE or recording.length < MIN_SECONDS * recording.rate:
        return
    leads = [recording.voltages[n] for n in recording.layout.columns(Role.ECG)]
    if len(leads) > 1:
        _choose_live_lead(recording, leads)
    elif not leads:
        _recognise(recording)


def _choose_live_lead(recording: Recording, leads: list[int]) -> None:
    assert recording.layout.ecg is not None
    first, names = recording.voltages[recording.layout.ecg], recording.names
    survey = _survey(recording, recording.voltages)
    alive = [lead for lead in leads if survey.has_heartbeat(recording.voltages.index(lead))]
    if alive and first not in alive:
        recording.use_ecg(alive)
        recording.warnings.append(
            f"{names[first]} shows no heartbeat at the start, so {names[alive[0]]} is the ECG. "
            f"Check the electrode of {names[first]}."
        )


def _recognise(recording: Recording) -> None:
    unitless = [column for column in recording.others if recording.units[column] == NO_UNIT]
    columns = [*recording.voltages, *unitless]
    candidates = [n for n, column in enumerate(columns) if _may_be_ecg(recording, column)]
    if not candidates:
        return
    if leads := [columns[n] for n in _survey(recording, columns).leads(candidates)]:
        recording.use_ecg(leads)
        recording.warnings += [
            f"{recording.names[lead]} holds an ECG, by its signal, and was treated as one. "
            "If it does not, give its role in the setup's [channels] table."
            for lead in leads
        ]


def _may_be_ecg(recording: Recording, column: int) -> bool:
    name = recording.names[column]
    known = name in recording.given or names_a_voltage(name) or SENSOR.search(name)
    unclaimed = recording.roles[column] in (Role.EEG, Role.OTHER)
    return not known and unclaimed and recording.types[column] in (*DEFAULT_TYPES, "bio")


def _survey(recording: Recording, columns: list[int]) -> QrsSurvey:
    """Of the start of these columns, with the gradient artifact removed."""
    rate = recording.rate
    length = min(round(SURVEY_SECONDS * rate), recording.length)
    gains = np.ones(len(columns))
    for n, column in enumerate(columns):
        if column in recording.others:
            values = np.nan_to_num(recording.read(0, round(MIN_SECONDS * rate))[:, column])
            gains[n] = MICROVOLTS_IN[likely_unit(values[None], rate)]

    def blocks() -> Iterator[Block]:
        for block in recording.blocks():
            part = block.split(min(length - block.start, len(block)))[0]
            yield Block(part.start, np.nan_to_num(part.samples[:, columns]) * gains, part.flags)
            if part.stop == length:
                return

    names = tuple(recording.names[column] for column in columns)
    output_rate = min(SURVEY_RATE, rate)
    layout = Layout(rate, names, tuple(range(len(names))))
    remover = GradientRemover(layout, GradientSettings(), output_rate)
    remover.prepare(blocks(), [at for at in scanner_triggers(recording)[1] if at < length])
    cleaned = remover.process(Block.of(length, np.empty((0, len(names)))), final=True)
    return QrsSurvey(cleaned.samples, cleaned.flags & int(UNUSABLE) == 0, output_rate)
