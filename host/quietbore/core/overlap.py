"""Using a second core on a file, by letting one step of the work run beside the next."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from quietbore.core.block import Block
from quietbore.core.diagnostics import Diagnostics
from quietbore.core.stage import Stage

Item = TypeVar("Item")

WORKERS = 2  # each takes memory of its own
QUEUED_BLOCKS = 8  # more keep both cores busy through a longer fit, and take more memory


def prefetched(items: Iterable[Item]) -> Iterator[Item]:
    """Each of the `items`, none of which is None, while a thread makes the next."""
    source = iter(items)
    with ThreadPoolExecutor(1, "prefetch") as worker:
        following = worker.submit(next, source, None)
        while (item := following.result()) is not None:
            following = worker.submit(next, source, None)
            yield item


def in_parallel(jobs: Iterable[Callable[[], Item]]) -> Iterator[Item]:
    """The jobs' results, in order. Only a few jobs are taken ahead."""
    with ThreadPoolExecutor(WORKERS, "job") as workers:
        running: deque[Future[Item]] = deque()
        for job in jobs:
            running.append(workers.submit(job))
            if len(running) > WORKERS:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()


class Overlapped(Stage):
    """Runs `stage` on a thread. Its output, events too, comes a fixed number of blocks later."""

    def __init__(self, stage: Stage) -> None:
        self._stage, self._worker = stage, ThreadPoolExecutor(1, "stage")
        self._queued: deque[Future[Block]] = deque()
        self._stop = 0

    def process(self, block: Block, *, final: bool = False) -> Block:
        self._queued.append(self._worker.submit(self._stage.process, block, final=final))
        ready = [Block(self._stop, block.samples[:0], block.flags[:0])]
        while len(self._queued) > (0 if final else QUEUED_BLOCKS):
            ready.append(self._queued.popleft().result())
        self._stop = ready[-1].stop
        return Block.join(ready)

    def diagnostics(self) -> Diagnostics:
        return self._worker.submit(self._stage.diagnostics).result()
