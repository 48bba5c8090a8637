"""What passes between the recorder and its cleaning process."""

from __future__ import annotations

from collections.abc import Sequence
from pickle import PickleBuffer
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from quietbore.core.block import Block
from quietbore.core.events import Event
from quietbore.core.flags import FLAG_DTYPE
from quietbore.core.layout import Layout
from quietbore.core.spans import BadRange

if TYPE_CHECKING:
    from quietbore.config.setup import Setup
    from quietbore.pipeline.stages import Chain


class Serve(NamedTuple):
    """Which servers to run."""

    lsl: bool = False
    rda: bool = False
    monitor: bool = False


class Job(NamedTuple):
    layout: Layout
    setup: Setup
    microvolts_per_count: float
    serve: Serve
    chain: Chain


class Ready(NamedTuple):
    addresses: dict[str, str]


class Parcel(NamedTuple):
    """A block of ADC counts, and the `time.perf_counter` at which its last sample arrived."""

    block: Block
    arrived: float
    final: bool = False

    def __reduce__(self) -> tuple[Any, ...]:
        # NumPy's own way takes several times as long, and this is sent every two milliseconds.
        block = self.block
        raw = block.samples if block.raw is None else block.raw
        counts = (PickleBuffer(np.ascontiguousarray(each).data) for each in (block.samples, raw))
        arrays = *counts, block.flags.tobytes()
        return _parcel, (block.start, block.samples.shape, *arrays, block.events, *self[1:])


def _parcel(
    start: int,
    shape: tuple[int, int],
    samples: bytes,
    raw: bytes,
    flags: bytes,
    events: tuple[Event, ...],
    arrived: float,
    final: bool,
) -> Parcel:
    first, second = (np.ndarray(shape, np.int32, each) for each in (samples, raw))
    # The flags are copied, since a kernel would be compiled anew for an array that is read-only.
    block = Block(start, first, np.frombuffer(bytearray(flags), FLAG_DTYPE), events, second)
    return Parcel(block, arrived, final)


class Cleaned(NamedTuple):
    block: Block
    bad: list[BadRange]

    @classmethod
    def join(cls, parts: Sequence[Cleaned]) -> Cleaned:
        bad: list[BadRange] = []
        for stretch in sorted(stretch for part in parts for stretch in part.bad):
            if bad and (bad[-1].reason, bad[-1].stop) == stretch[:2]:
                stretch = stretch._replace(first=bad.pop().first)
            bad.append(stretch)
        return cls(Block.join([part.block for part in parts]), bad)


class Alert(NamedTuple):
    """Something that the operator is to be told at once."""

    text: str
