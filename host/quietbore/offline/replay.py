"""The settings that a raw file of `quietbore record` was made with, and their changes."""

from __future__ import annotations

from dataclasses import replace

from quietbore.config.changes import ALWAYS_KEPT, Change, as_changes, from_changes
from quietbore.config.setup import Setup
from quietbore.core.events import MARKED, TRIGGER_MARKER, Event, Kind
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
    """The marker of the triggers that the rack saw, if it saw any, or else ""."""
    texts = {text for text, _, _ in recording.annotations()}
    return TRIGGER_MARKER if TRIGGER_MARKER in texts and recorded_setup(recording) else ""


def _settings(recording: Recording) -> list[tuple[int, str]]:
    return [
        (round(onset * recording.rate), text.removeprefix(_PREFIX))
        for text, onset, _ in recording.annotations()
        if text.startswith(_PREFIX)
    ]
