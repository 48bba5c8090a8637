"""What passes between the recorder and its cleaning process."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from pickle import PickleBuffer
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from quietbore.core.block import Block
from quietbore.core.events import Event
from quietbore.core.flags import FLAG_DTYPE
from quietbore.core.layout import Layout
from quietbore.core.spans import BadRange
from quietbore.sources.source import SAMPLE_DTYPE

if TYPE_CHECKING:
    from quietbore.config.setup import Setup
    from quietbore.config.stream import StreamSettings
    from quietbore.pipeline.stages import Chain

LATE_SECONDS = {"gradient": 0.02, "pulse": 0.5, "movement": 0.5}  # by which a live mark may start


class Servers(NamedTuple):
    """Which servers to run."""

    lsl: bool = False
    rda: bool = False
    monitor: bool = False


class CleanerConfig(NamedTuple):
    """What the cleaning process is started with."""

    layout: Layout
    setup: Setup
    scales: NDArray[np.float64]  # microvolts for one unit of each channel
    servers: Servers
    chain: Chain
    units: Sequence[str] = ()  # of each channel, unless all are microvolts
    title: str = ""  # for the monitor
    restarted: bool = False  # it follows one that died, and is sent a `Timeline` once it is ready


class Serving(NamedTuple):
    """The servers are open. `addresses` says where each is, by its name."""

    addresses: dict[str, str]
    stream: StreamSettings  # with the ports that were taken


class Compiling(NamedTuple):
    """The cleaning process will take longer than usual to be ready."""

    what: str


class Ready:
    """The cleaning process has its stages and kernels, and reads its blocks from now on."""


class SourceBlock(NamedTuple):
    """A block from the source, and the `time.perf_counter` at which its last sample arrived."""

    block: Block
    arrived: float
    final: bool = False

    def __reduce__(self) -> tuple[Any, ...]:
        # NumPy's own way takes several times as long, and this is sent every two milliseconds.
        block = self.block
        raw = block.samples if block.raw is None else block.raw
        arrays = (
            PickleBuffer(np.ascontiguousarray(block.samples, SAMPLE_DTYPE).data),
            PickleBuffer(np.ascontiguousarray(raw, SAMPLE_DTYPE).data),
            block.flags.tobytes(),
        )
        return _unpack, (block.start, block.samples.shape, *arrays, block.events, *self[1:])


def _unpack(
    start: int,
    shape: tuple[int, int],
    samples: bytes,
    raw: bytes,
    flags: bytes,
    events: tuple[Event, ...],
    arrived: float,
    final: bool,
) -> SourceBlock:
    first, second = (np.ndarray(shape, SAMPLE_DTYPE, each) for each in (samples, raw))
    # The flags are copied, since a kernel would be compiled anew for an array that is read-only.
    block = Block(start, first, np.frombuffer(bytearray(flags), FLAG_DTYPE), events, second)
    return SourceBlock(block, arrived, final)


class Cleaned(NamedTuple):
    """Microvolts at the output rate, and which of them are bad."""

    block: Block
    bad: list[BadRange]

    @classmethod
    def join(cls, parts: Sequence[Cleaned]) -> Cleaned:
        bad = merged(span for part in parts for span in part.bad)
        return cls(Block.join([part.block for part in parts]), bad)


def merged(spans: Iterable[BadRange]) -> list[BadRange]:
    """The same ranges, with those of one reason that touch as one."""
    bad: list[BadRange] = []
    for span in sorted(spans):
        if bad and (bad[-1].reason, bad[-1].stop) == span[:2]:
            span = span._replace(first=bad.pop().first)
        bad.append(span)
    return bad


class Alert(NamedTuple):
    """Something that the operator is to be told at once."""

    text: str
