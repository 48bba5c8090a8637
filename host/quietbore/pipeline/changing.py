"""Changing a setting at its sample."""

from __future__ import annotations

from collections.abc import Callable

from quietbore.config.changes import (
    Change,
)
from quietbore.core.block import Block
from quietbore.core.diagnostics import CorrectionStatus, Diagnostics
from quietbore.core.events import Event, Kind
from quietbore.core.stage import Stage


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

    def diagnostics(self) -> Diagnostics:
        return self._stage.diagnostics()

    def live_status(self) -> dict[str, CorrectionStatus]:
        return self._stage.live_status()


def _before(events: tuple[Event, ...], stop: int) -> list[Event]:
    return [event for event in events if event.known < stop]
