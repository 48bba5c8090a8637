"""A stage that gives way to another in mid-stream."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

import numpy as np

from quietbore.core.block import Block
from quietbore.core.diagnostics import CorrectionStatus, Diagnostics
from quietbore.core.events import Event
from quietbore.core.stage import Stage

_TIMES = ("start_s", "at_s", "lost_triggers_s", "spurious_triggers_s")  # among the decisions
_TIME_IN_TEXT = re.compile(r"(?:(?<=\bfrom )|(?<=\bat ))\d+\.\d(?= s\b)")


class Restartable(Stage):
    """Each stage that it holds counts from its own sample 0, and this keeps the stream's count.

    An event is held until its sample is in, so that it reaches the same stage however the stream
    is cut. `step` is the number of input samples to an output sample.
    """

    def __init__(self, stage: Stage, rate: float, step: float = 1) -> None:
        self._stage, self._rate, self._step = stage, rate, step
        self._origin = 0
        self._early: list[Event] = []
        self._earlier = Diagnostics()
        self._end: Block | None = None

    def process(self, block: Block, *, final: bool = False) -> Block:
        if block.events or self._early:
            events = [*self._early, *block.events]
            self._early = [] if final else [e for e in events if e.known >= block.stop]
            block = block.with_events(event for event in events if event not in self._early)
        self._end = block
        output = self._stage.process(block.moved(-self._origin), final=final)
        return output.moved(round(self._origin / self._step))

    def flush(self) -> list[Block]:
        """What the present stage holds back. It can take nothing after this."""
        if self._end is None:
            return []
        early, nothing = self._early, self._end.split(len(self._end))[1]
        self._early = []
        last = self.process(nothing, final=True)
        self._early = early
        return [last]

    def restart(self, stage: Stage, first: int | None = None) -> None:
        """Go on with `stage`, from the next input sample or from `first`, where an output lies."""
        if first is None:
            first = self._origin if self._end is None else self._end.stop
        self._earlier = self.diagnostics()
        self._stage, self._origin, self._end = stage, first, None

    def diagnostics(self) -> Diagnostics:
        found = later(self._stage.diagnostics(), self._origin / self._rate)
        earlier = self._earlier
        decisions = earlier.decisions | found.decisions
        if runs := earlier.decisions.get("runs"):
            decisions["runs"] = runs + found.decisions.get("runs", [])
        return Diagnostics(
            decisions,
            found.notes,
            list(dict.fromkeys(earlier.warnings + found.warnings)),
            earlier.bad + found.bad,
            earlier.marks + found.marks,
        )

    def live_status(self) -> dict[str, CorrectionStatus]:
        return self._stage.live_status()


def later(found: Diagnostics, seconds: float) -> Diagnostics:
    """The same diagnostics, with every time that many seconds later."""
    if not seconds:
        return found

    def shifted(text: str) -> str:
        return _TIME_IN_TEXT.sub(lambda time: f"{float(time[0]) + seconds:.1f}", text)

    return replace(
        found,
        notes=list(map(shifted, found.notes)),
        warnings=list(map(shifted, found.warnings)),
        decisions=_later_times(found.decisions, seconds),
        bad=[replace(span, onset=span.onset + seconds) for span in found.bad],
        marks=[replace(mark, onset=mark.onset + seconds) for mark in found.marks],
    )


def _later_times(value: Any, seconds: float) -> Any:
    if isinstance(value, list):
        return [_later_times(item, seconds) for item in value]
    if not isinstance(value, dict):
        return value
    return {
        key: np.add(item, seconds).round(4).tolist()
        if key in _TIMES
        else _later_times(item, seconds)
        for key, item in value.items()
    }
