"""What flows between stages, and the contract that every stage keeps."""

from __future__ import annotations

import abc
import enum
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

Samples = NDArray[np.float64]
Flags = NDArray[np.uint8]


class Kind(enum.Enum):
    """What an event reports."""

    TRIGGER = enum.auto()
    STIMULUS = enum.auto()
    RESPONSE = enum.auto()
    BEAT = enum.auto()  # value: quality, 0 to 255
    BEAT_WITHDRAWN = enum.auto()
    PULSE_PEAK = enum.auto()
    REJECTED = enum.auto()  # the start of a stretch marked bad; value: its milliseconds
    SETTING = enum.auto()  # the operator changed a setting; text: "key = value"


@dataclass(frozen=True)
class Event:
    """Something that happened at sample `index` and was first known at sample `known`.

    Both count samples at the rate of the block that carries the event, so they may be
    fractional after decimation. An event travels no later than the block that holds `known`,
    and a causal stage lets it affect only samples from `known` on.
    """

    kind: Kind
    index: float
    known: float
    value: int = 0
    text: str = ""

    def moved(self, samples: int) -> Event:
        return replace(self, index=self.index + samples, known=self.known + samples)


@dataclass(frozen=True)
class Block:
    """Consecutive samples, of shape (time, channel), in microvolts. It may hold none.

    `flags` holds a `quietbore.protocol.Flag` byte per sample. `raw` is the same stretch before
    gradient correction, for as long as a later stage needs it.
    """

    start: int
    samples: Samples
    flags: Flags
    events: tuple[Event, ...] = ()
    raw: Samples | None = None

    @classmethod
    def of(cls, start: int, samples: Samples, events: Iterable[Event] = ()) -> Block:
        """A block with no flag set."""
        return cls(start, samples, np.zeros(len(samples), np.uint8), tuple(events))

    @classmethod
    def join(cls, blocks: Sequence[Block]) -> Block:
        """Consecutive blocks as one, which may share their arrays."""
        if len(blocks) == 1:
            return blocks[0]
        filled = [block for block in blocks if len(block.flags)] or [blocks[-1]]
        events = tuple([event for block in blocks for event in block.events])
        if len(filled) == 1:
            return filled[0].with_events(events)
        raws = [block.raw for block in filled if block.raw is not None]
        return cls(
            filled[0].start,
            np.concatenate([block.samples for block in filled]),
            np.concatenate([block.flags for block in filled]),
            events,
            np.concatenate(raws) if raws else None,
        )

    @classmethod
    def runs(cls, blocks: Iterable[Block]) -> list[Block]:
        """As few blocks as the leaps between these allow."""
        groups: list[list[Block]] = []
        for block in blocks:
            if not groups or block.start != groups[-1][-1].stop:
                groups.append([])
            groups[-1].append(block)
        return [cls.join(group) for group in groups]

    def __len__(self) -> int:
        return len(self.samples)

    @property
    def stop(self) -> int:
        return self.start + len(self.samples)

    def split(self, count: int) -> tuple[Block, Block]:
        """The first `count` samples with every event, and the rest with none."""
        length = len(self.samples)
        count = min(max(count, 0), length)
        return self._part(0, count, self.events), self._part(count, length, ())

    def with_events(self, events: Iterable[Event]) -> Block:
        return Block(self.start, self.samples, self.flags, tuple(events), self.raw)

    def scaled(self, microvolts_per_count: float) -> Block:
        """A block of ADC counts, in microvolts."""
        step = np.float64(microvolts_per_count)
        raw = None if self.raw is None else self.raw * step
        return Block(self.start, self.samples * step, self.flags, self.events, raw)

    def moved(self, samples: int) -> Block:
        """The same block, that many samples later."""
        if not samples:
            return self
        events = tuple(event.moved(samples) for event in self.events)
        return Block(self.start + samples, self.samples, self.flags, events, self.raw)

    def _part(self, first: int, stop: int, events: tuple[Event, ...]) -> Block:
        part = slice(first, stop)
        raw = None if self.raw is None else self.raw[part]
        return Block(self.start + first, self.samples[part], self.flags[part], events, raw)


@dataclass(frozen=True)
class Layout:
    """The rate and channels of a stream. `eeg` and `ecg` are column numbers."""

    rate: float
    names: tuple[str, ...]
    eeg: tuple[int, ...]
    ecg: int | None = None


@dataclass(frozen=True)
class BadSpan:
    """Seconds of output that must not be read as EEG. `reason` follows `BAD_` in the file."""

    reason: str
    onset: float
    duration: float


@dataclass(frozen=True)
class Mark:
    """A marker for the output, as "type/description", at `onset` seconds."""

    text: str
    onset: float


@dataclass
class Findings:
    """What a stage has to tell the user. `decisions` is saved as JSON; `notes` are printed."""

    decisions: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    bad: list[BadSpan] = field(default_factory=list)
    marks: list[Mark] = field(default_factory=list)

    def add(self, other: Findings) -> None:
        self.decisions |= other.decisions
        self.notes += other.notes
        self.warnings += other.warnings
        self.bad += other.bad
        self.marks += other.marks


@dataclass
class Gauges:
    """What an average is doing now, in the terms of MagLink's panel."""

    template: Samples | None = None  # of shape (time, column)
    columns: Sequence[int] = ()
    averages: int = 0
    shift: float | None = None  # input samples by which the last sweep was moved
    correlation: float | None = None  # of the last sweep with the average
    rejected: bool = False  # the last sweep was kept out of the average
    lapsed: bool = False  # the artifact is, or may well be, passing uncorrected


class Stage(abc.ABC):
    """One step of cleaning.

    Blocks go in and come out without gaps, starting at sample 0. A stage may hold samples back
    until `final`, but it passes every event on at once and never changes the arrays it is given.
    Its joined output does not depend on how the input was cut into blocks.
    """

    @abc.abstractmethod
    def process(self, block: Block, *, final: bool = False) -> Block:
        """Take the next block, which is the last one if `final`, and return what is ready."""

    def findings(self) -> Findings:
        """What has been found so far."""
        return Findings()

    def gauges(self) -> dict[str, Gauges]:
        """The present state of the "gradient" or "pulse" correction. It is asked for often."""
        return {}


class Pipeline(Stage):
    """Stages in series."""

    def __init__(self, stages: Iterable[Stage]) -> None:
        self.stages = list(stages)

    def process(self, block: Block, *, final: bool = False) -> Block:
        for stage in self.stages:
            block = stage.process(block, final=final)
        return block

    def findings(self) -> Findings:
        found = Findings()
        for stage in self.stages:
            found.add(stage.findings())
        return found

    def gauges(self) -> dict[str, Gauges]:
        return {name: each for stage in self.stages for name, each in stage.gauges().items()}
