"""Settings as lines of text, which a raw recording keeps among its markers."""

from __future__ import annotations

import dataclasses
import json
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from quietbore.config.declaration import all_settings
from quietbore.config.setup import Setup, setup_from
from quietbore.core.events import Event, Kind
from quietbore.util.errors import QuietboreError
from quietbore.util.suggest import nearest

RESTART = "restart"  # its value is "gradient" or "pulse"
CHANGEABLE = tuple(declared.key for declared in all_settings(Setup) if declared.changeable)
ALWAYS_KEPT = "rack.gain"  # so that a raw recording is known by it
_NEVER_KEPT = ("channels.names", "stream.")


class Change(NamedTuple):
    """A dotted key and its new value. As text it is `key = value`, with the value in JSON."""

    key: str
    value: Any

    @classmethod
    def parse(cls, text: str) -> Change:
        key, _, value = text.partition(" = ")
        try:
            return cls(key, json.loads(value))
        except ValueError as error:
            raise QuietboreError(f"the setting {text!r} is damaged") from error

    def __str__(self) -> str:
        return f"{self.key} = {json.dumps(self.value)}"

    def at(self, index: int) -> Event:
        return Event(Kind.SETTING, index, index, text=str(self))

    def applied_to(self, setup: Setup) -> Setup:
        """The setup after this change, which must be one that a recording allows."""
        if self.key == RESTART:
            if self.value not in ("gradient", "pulse"):
                raise QuietboreError(f'restart takes "gradient" or "pulse", not {self.value!r}')
            return setup
        if self.key not in CHANGEABLE:
            raise QuietboreError(
                f"{self.key!r} cannot change during a recording{nearest(self.key, CHANGEABLE)}"
            )
        table = self.key.partition(".")[0]
        kept = [change for change in as_changes(setup) if change.key.startswith(f"{table}.")]
        return replace(setup, **{table: getattr(from_changes([*kept, self]), table)})


def flattened(table: Any, prefix: str = "") -> Iterator[Change]:
    """Every setting, under its dotted name."""
    for entry in dataclasses.fields(table):
        value = getattr(table, entry.name)
        if dataclasses.is_dataclass(value):
            yield from flattened(value, f"{prefix}{entry.name}.")
        else:
            yield Change(prefix + entry.name, list(value) if isinstance(value, tuple) else value)


def as_changes(setup: Setup) -> list[Change]:
    """What makes this setup from the defaults, as far as it bears on the samples."""
    defaults = dict(flattened(Setup()))
    return [
        change
        for change in flattened(setup)
        if change.value != defaults[change.key] or change.key == ALWAYS_KEPT
        if not change.key.startswith(_NEVER_KEPT)
    ]


def from_changes(changes: list[Change]) -> Setup:
    """The defaults after these changes. Of two to the same key, the later holds."""
    return setup_from(dict(changes))
