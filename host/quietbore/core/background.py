"""Fitting beside the stream, without letting timing show in the output."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Generic, TypeVar

from quietbore.util.runtime import run_in_background

Result = TypeVar("Result")


class BackgroundFit(Generic[Result]):
    """Runs fits on a thread. Each is taken at a sample that is fixed when it starts.

    A fit that is late is waited for, so the output never depends on how long it took. The object
    is true while a fit has been started and not taken.
    """

    def __init__(self, name: str) -> None:
        self._worker = ThreadPoolExecutor(1, name, initializer=run_in_background)
        self._pending: deque[tuple[float, Future[Result]]] = deque()

    def __bool__(self) -> bool:
        return bool(self._pending)

    @property
    def due(self) -> float:
        """The sample at which the next result is to be taken; infinite if there is none."""
        return self._pending[0][0] if self._pending else math.inf

    def start(self, fit: Callable[[], Result], due: float) -> None:
        self._pending.append((due, self._worker.submit(fit)))

    def take(self) -> Result:
        """The oldest fit's result, or its exception."""
        return self._pending.popleft()[1].result()

    def discard(self) -> None:
        """Forget every fit that has not been taken."""
        while self._pending:
            self._pending.pop()[1].cancel()
