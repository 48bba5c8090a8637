"""A connection to an amplifier, read on a thread so that nothing waits in the network."""

from __future__ import annotations

import abc
import logging
import queue
import threading
from collections.abc import Iterator
from typing import NamedTuple, Self

from quietbore.sources.amplifier.assembler import Packet
from quietbore.sources.amplifier.montage import Montage
from quietbore.util.errors import QuietboreError

POLL_SECONDS = 0.1  # how soon a link notices that it is being closed

logger = logging.getLogger(__name__)


class Notice(NamedTuple):
    """A sentence for the operator."""

    text: str


Item = Montage | Packet | Notice | QuietboreError


class Link(abc.ABC):
    """As a context, it connects, and connects again whenever it has to.

    It gives a `Montage` before the first `Packet`, and again whenever that may have changed. An
    error is its last item. `address` is as the user typed it.
    """

    def __init__(self, address: str) -> None:
        self.address = address
        self._items: queue.SimpleQueue[Item] = queue.SimpleQueue()
        self._put_back: list[Item] = []
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="amplifier", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._closing.set()
        self._thread.join(20 * POLL_SECONDS)  # a name lookup cannot be interrupted

    def get(self, *, wait: bool = True) -> Item | None:
        """The next item, if one comes within a moment."""
        if self._put_back:
            return self._put_back.pop()
        try:
            return self._items.get(wait, POLL_SECONDS)
        except queue.Empty:
            return None

    def put_back(self, item: Item) -> None:
        self._put_back.append(item)

    @property
    def waiting(self) -> int:
        """How many items there are to get."""
        return self._items.qsize() + len(self._put_back)

    @abc.abstractmethod
    def _read(self) -> Iterator[Montage | Packet | Notice]:
        """All that comes, until `_closing` is set. It may raise QuietboreError."""

    def _run(self) -> None:
        try:
            for item in self._read():
                self._items.put(item)
        except QuietboreError as error:
            self._items.put(QuietboreError(f"{self.address}: {error}"))
        except Exception as error:  # the recorder must hear of it, whatever it is
            logger.exception("Reading the amplifier failed")
            self._items.put(QuietboreError(f"reading {self.address} failed ({error})"))
