"""The settings that a raw file of `quietbore record` was made with, and their changes."""

from __future__ import annotations

from dataclasses import replace

from quietbore.config.changes import ALWAYS_KEPT, Change, as_changes, from_changes
from quietbore.config.setup import Setup
from quietbore.core.events import LATE_TRIGGER_MARKER, MARKED, TRIGGER_MARKER, Event, Kind
from quietbore.io.brainvision import WRITTEN_EQUALS
from quietbore.io.recording import Recording
from quietbore.util.errors import QuietboreError

_PREFIX = f"{MARKED[Kind.SETTING]}/"


def recorded_setup(recording: Recording) -> Setup | None:
    """The setup at the start, if this is such a file."""
    texts = [text for index, text in _settings(recording) if index == 0]
    if not any(text.startswith(f"{ALWAYS_KEPT} = ") for text in texts):
        return None
    try:
        return from_changes([Change.parse(text) for text in texts])
    except QuietboreError as error:
        raise QuietboreError(f"in the recording's Setting markers: {error}") from error


def recorded_changes(recording: Recording, setup: Setup) -> list[Event]:
    """The operator's changes, if `setup` is the one that they were made to."""
    recorded = recorded_setup(recording)
    if recorded is None or as_changes(recorded) != as_changes(
        replace(setup, output=replace(setup.output, rate=recorded.output.rate))
    ):
        return []
    return [Change.parse(text).at(index) for index, text in _settings(recording) if index]


def recorded_marker(recording: Recording) -> str:
    """The marker of the triggers that a rack saw, or else "". An amplifier's own has more."""
    texts = {text for text, _, _ in recording.annotations()}
    from_rack = TRIGGER_MARKER in texts and LATE_TRIGGER_MARKER not in texts
    return TRIGGER_MARKER if from_rack and recorded_setup(recording) else ""


def recorded_triggers(recording: Recording, setup: Setup) -> list[int] | None:
    """The triggers that the canceller had, if there were any and `setup` names no other marker."""
    recorded = recorded_setup(recording)
    if recorded is None or setup.gradient.marker != recorded.gradient.marker:
        return None
    triggers = _samples(recording, TRIGGER_MARKER)
    return triggers if triggers or late_triggers(recording) else None


def late_triggers(recording: Recording) -> list[Event]:
    """Those that were placed on the artifact, too late for the canceller."""
    return [Event(Kind.TRIGGER, at, at + 1) for at in _samples(recording, LATE_TRIGGER_MARKER)]


def _samples(recording: Recording, marker: str) -> list[int]:
    onsets = (onset for text, onset, _ in recording.annotations() if text == marker)
    return sorted({round(onset * recording.rate) for onset in onsets})


def _settings(recording: Recording) -> list[tuple[int, str]]:
    """A Raw that MNE has opened holds them as they were written."""
    return [
        (round(onset * recording.rate), text.removeprefix(_PREFIX).replace(WRITTEN_EQUALS, "="))
        for text, onset, _ in recording.annotations()
        if text.startswith(_PREFIX)
    ]
