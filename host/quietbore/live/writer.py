"""The threads that write a recording's files and push them to the disk."""

from __future__ import annotations

import logging
import queue
import threading
from collections.abc import Callable

from quietbore.core.block import Block
from quietbore.live.disk import DiskSpace
from quietbore.live.files import RecordedFiles
from quietbore.live.messages import Cleaned
from quietbore.sources.source import Episode
from quietbore.util.errors import QuietboreError

# A power cut loses these two and the wait for auxiliary channels: under a second in all.
WRITE_SECONDS, SYNC_SECONDS = 0.05, 0.4
BACKLOG_BYTES = 1 << 30  # of memory for samples not yet written, before the recording ends

logger = logging.getLogger(__name__)


class FileWriter:
    """Takes what is to be written, and never waits. Once `failure` is set, recording must end."""

    def __init__(self, files: RecordedFiles, disk: DiskSpace, limit: float) -> None:
        self.failure = ""
        self._files, self._disk, self._limit = files, disk, limit
        self._inbox: queue.SimpleQueue[Block | Cleaned | Episode] = queue.SimpleQueue()
        self._queued = self._written = 0  # raw samples; one thread writes each
        self._broken = False
        self._closing = threading.Event()
        self._threads = [
            threading.Thread(target=self._repeat, args=work, daemon=True)
            for work in ((self._write, WRITE_SECONDS), (self._sync, SYNC_SECONDS))
        ]
        for thread in self._threads:
            thread.start()

    def put(self, item: Block | Cleaned | Episode) -> None:
        """Queue a block from the source, one from the stages, or a fault."""
        self._inbox.put(item)
        if isinstance(item, Block):
            self._queued += len(item)
            if (self._queued - self._written) * 2 * item.samples[:1].nbytes > BACKLOG_BYTES:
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
            logger.exception("Writing the files failed")

    def _write(self) -> None:
        items = [self._inbox.get() for _ in range(self._inbox.qsize())]
        for block in Block.runs([_raw_alone(item) for item in items if isinstance(item, Block)]):
            self._files.write_raw(block, self._limit)
            self._written += len(block)
        for item in items:
            if isinstance(item, Cleaned):
                self._files.write_cleaned(item.block, item.bad)
            elif isinstance(item, Episode):
                self._files.mark_episode(item)

    def _sync(self) -> None:
        self._files.sync()
        try:
            self._disk.check()
        except QuietboreError as error:
            self.failure = str(error)


def _raw_alone(block: Block) -> Block:
    raw = block.samples if block.raw is None else block.raw
    return Block(block.start, raw, block.flags, block.events)
