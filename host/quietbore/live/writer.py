"""The threads that write a recording's files and push them to the disk."""

from __future__ import annotations

import queue
import threading
from collections.abc import Callable
from typing import NamedTuple

from quietbore.core.block import Block
from quietbore.live.disk import DiskWatch
from quietbore.live.files import RecordedFiles
from quietbore.live.messages import Cleaned
from quietbore.protocol.messages import Message
from quietbore.sources.rack.faults import Episode
from quietbore.util.errors import QuietboreError

WRITE_SECONDS, SYNC_SECONDS = 0.05, 0.4  # with the oximeter's wait, well under a second in all
BACKLOG_BYTES = 1 << 30


class Raw(NamedTuple):
    block: Block
    oximeter: list[Message]


class Scribe:
    """Takes what is to be written, and never waits. Once `failure` is set, recording must end."""

    def __init__(self, files: RecordedFiles, disk: DiskWatch, limit: float) -> None:
        self.failure = ""
        self._files, self._disk, self._limit = files, disk, limit
        self._inbox: queue.SimpleQueue[Raw | Cleaned | Episode] = queue.SimpleQueue()
        self._queued = self._written = 0  # raw samples; one thread writes each
        self._broken = False
        self._closing = threading.Event()
        self._threads = [
            threading.Thread(target=self._repeat, args=work, daemon=True)
            for work in ((self._write, WRITE_SECONDS), (self._sync, SYNC_SECONDS))
        ]
        for thread in self._threads:
            thread.start()

    def put(self, item: Raw | Cleaned | Episode) -> None:
        self._inbox.put(item)
        if isinstance(item, Raw):
            self._queued += len(item.block)
            if (self._queued - self._written) * 2 * item.block.samples[:1].nbytes > BACKLOG_BYTES:
                self.failure = self.failure or "the disk is too slow to keep up"

    def close(self) -> None:
        """Write what is waiting."""
        self._closing.set()
        for thread in self._threads:
            thread.join()
        self._guarded(self._write)

    def _repeat(self, work: Callable[[], None], seconds: float) -> None:
        while not self._closing.wait(seconds):
            self._guarded(work)

    def _guarded(self, work: Callable[[], None]) -> None:
        try:
            if not self._broken:
                work()
        except Exception as error:  # the recorder must hear of it, whatever it is
            cause = error.strerror if isinstance(error, OSError) else error
            self.failure, self._broken = f"the files cannot be written ({cause})", True

    def _write(self) -> None:
        items = [self._inbox.get() for _ in range(self._inbox.qsize())]
        raws = [item for item in items if isinstance(item, Raw)]
        oximeter = [message for raw in raws for message in raw.oximeter]
        for block in Block.runs([_raw_alone(raw.block) for raw in raws]):
            self._files.write_raw(block, oximeter, self._limit)
            self._written += len(block)
            oximeter = []
        for item in items:
            if isinstance(item, Cleaned):
                self._files.write_cleaned(item.block, item.bad)
            elif isinstance(item, Episode):
                self._files.mark_episode(*item)

    def _sync(self) -> None:
        self._files.sync()
        try:
            self._disk.check()
        except QuietboreError as error:
            self.failure = str(error)


def _raw_alone(block: Block) -> Block:
    return Block(block.start, block.samples[:, :0], block.flags, block.events, block.raw)
