"""Settings as lines of text, which a raw recording keeps among its markers."""

from __future__ import annotations

import dataclasses
import json
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from quietbore.errors import QuietboreError
from quietbore.protocol import Register
from quietbore.settings import Setup, nearest, setup_from
from quietbore.stages.block import Block, Event, Findings, Gauges, Kind, Stage

RESTART = "restart"  # its value is "gradient" or "pulse"
# What may change during a recording. None needs more than one register, so each has one time.
CHANGEABLE = (
    "gradient.averages",
    "gradient.window",
    "gradient.shift_limit",
    "gradient.correlation_threshold",
    "pulse.method",
    "pulse.beats",
    "pulse.beats_from",
    "pulse.components",
    "output.low_pass_hz",
    "rack.trigger_edge",
    "rack.trigger_input",
    "rack.trigger_invert",
    "rack.trigger_toggle",
)
ALWAYS_KEPT = "rack.gain"  # so that a raw recording is known by it
_NEVER_KEPT = ("channels.names", "stream.")


class Change(NamedTuple):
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

    def registers(self, before: Setup) -> dict[Register, int]:
        """What the rack must be told."""
        if self == (RESTART, "gradient"):
            return {Register.RESTART: 1}
        old, new = map(_changeable_registers, (before, self.applied_to(before)))
        return {register: value for register, value in new.items() if old[register] != value}


def _changeable_registers(setup: Setup) -> dict[Register, int]:
    averages = {Register.AVERAGES: setup.gradient.averages}
    return averages | setup.rack.registers() | setup.rack.mcu_registers()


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
    tables: dict[str, Any] = {}
    for key, value in changes:
        *path, name = key.split(".")
        table = tables
        for part in path:
            if not isinstance(table := table.setdefault(part, {}), dict):
                raise QuietboreError(f"{key} is not a setting")
        table[name] = value
    return setup_from(tables)


class Changing(Stage):
    """Cuts the stream at each SETTING event, and there calls `apply`, which may release blocks."""

    def __init__(self, stage: Stage, apply: Callable[[Change], list[Block]]) -> None:
        self._stage, self._apply = stage, apply
        self._coming: list[Event] = []

    def process(self, block: Block, *, final: bool = False) -> Block:
        self._coming += [event for event in block.events if event.kind is Kind.SETTING]
        outputs = []
        while self._coming and self._coming[0].index < block.stop:
            event, events = self._coming.pop(0), block.events
            before, block = block.split(round(event.index) - block.start)
            outputs.append(self._stage.process(before.with_events(_before(events, block.start))))
            outputs += self._apply(Change.parse(event.text))
            block = block.with_events(each for each in events if each.known >= block.start)
        return Block.join([*outputs, self._stage.process(block, final=final)])

    def findings(self) -> Findings:
        return self._stage.findings()

    def gauges(self) -> dict[str, Gauges]:
        return self._stage.gauges()


def _before(events: tuple[Event, ...], stop: int) -> list[Event]:
    return [event for event in events if event.known < stop]
