"""What a live input implements."""

from __future__ import annotations

import abc
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from quietbore.config.changes import Change
from quietbore.core.block import Block
from quietbore.core.diagnostics import Diagnostics, SourceStatus
from quietbore.core.layout import Layout
from quietbore.sources.auxiliary import AuxiliaryChannel
from quietbore.util.errors import QuietboreError

SAMPLE_DTYPE = np.float32  # it holds a 24-bit count exactly


class SourceLost(QuietboreError):
    """No more samples will come. The recording ends early, with its files whole."""


class SourceFailed(SourceLost):
    """The source sent what cannot be read. The command fails, once the files are whole."""


class Episode(NamedTuple):
    """A fault from sample `first` up to `stop`, which is marked as `device`/`fault`."""

    device: str
    fault: str
    first: int
    stop: int


class Session(NamedTuple):
    """What a recording asks of its source, and how the source reports to it.

    Neither callback waits, and any thread may call them.
    """

    length: float  # samples wanted, or infinity
    low_latency: bool  # clients wait for the stream, so smaller blocks are worth more work
    warn: Callable[[str], None]  # takes a sentence for the operator and the sidecar
    mark: Callable[[Episode], None]  # takes each fault once it has ended, from `start` on


class Source(abc.ABC):
    """An amplifier, as the recorder sees it. Its creator opens the link to it, and closes that.

    One thread calls `prepare` and `start`; then `read`, `change` and `status` in any order; then
    `stop` and `diagnostics`.

    Attributes
    ----------
    layout
        The rate and the channels, which hold for the whole recording.
    scales : array, shape (channel,)
        How much of its unit a sample of 1 is. The raw file holds the samples as they come.
    units
        Each channel's. If there are none, all are microvolts.
    auxiliary
        Slow channels that are saved after the voltage channels, and not cleaned.
    arrived
        The `time.perf_counter` at which the last sample that `read` gave reached this machine.
    """

    layout: Layout
    scales: NDArray[np.float64]
    units: Sequence[str] = ()
    auxiliary: Sequence[AuxiliaryChannel] = ()
    arrived: float

    @abc.abstractmethod
    def prepare(self, session: Session) -> None:
        """Get ready. No file exists yet, so this is the last place to raise QuietboreError."""

    @abc.abstractmethod
    def start(self) -> None:
        """Start at sample 0. From now on, `read` is called without a pause."""

    @abc.abstractmethod
    def read(self) -> Block | None:
        """What has arrived, if anything has. It waits for that, but well under a second.

        Returns
        -------
        Block or None
            Finite SAMPLE_DTYPE samples of shape (time, channel), in units of `scales`, in arrays
            that the source does not touch again. If it has subtracted a gradient template, `raw`
            holds them as they were measured. Time stays true: lost samples are filled and
            flagged MISSING, or else the block starts after them.

        Raises
        ------
        SourceLost
            Once it has given up reconnecting.
        """

    @abc.abstractmethod
    def change(self, change: Change) -> None:
        """Take any setting that the operator changes, and act on it if it concerns the device.

        A later block must carry `change.at(sample)`, which is how the stages and files hear of it.
        """

    @abc.abstractmethod
    def stop(self) -> list[Block]:
        """Stop, mark the faults that have not ended, and return any last samples. Never raises."""

    def status(self) -> SourceStatus:
        """What the monitor shows. The recorder fills in `alerts`."""
        return SourceStatus()

    def diagnostics(self) -> Diagnostics:
        """The source's part of the summary and the sidecar."""
        return Diagnostics()


def missing_warning(count: int, rate: float) -> str:
    return (
        f"{count} samples ({count / rate:.4g} s) are missing, and marked BAD_missing. "
        "If it happens again, check the link to the amplifier and this computer's load."
    )


def truncated(block: Block, length: float) -> Block:
    """The part of `block` within a recording of `length` samples, with all its events."""
    if block.stop <= length:
        return block
    kept = block.split(int(length) - block.start)[0]
    return replace(kept, start=min(block.start, int(length)))
