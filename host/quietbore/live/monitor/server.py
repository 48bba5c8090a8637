"""The routes that the monitor adds to the page's server."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

from quietbore.config.changes import Change
from quietbore.live.monitor.view import View
from quietbore.live.notes import Note
from quietbore.util.errors import QuietboreError
from quietbore.viewer.server import PageServer, Query


class MonitorServer(PageServer):
    """Serves from its creation. `request` is given each change and note of the operator's."""

    def __init__(self, view: View, port: int, request: Callable[[Change | Note], None]) -> None:
        self._view, self._request = view, request
        getters = {
            "/state": lambda query: view.state(_channel(query)),
            "/templates": lambda query: view.averages(_channel(query)),
        }
        try:
            super().__init__(view, port, getters, {"/change": self._change, "/note": self._note})
        except OSError as error:
            raise QuietboreError(
                f"cannot serve the monitor on port {port}: {error.strerror}; "
                "see stream.monitor_port"
            ) from error

    def _change(self, body: Any) -> None:
        if not (isinstance(body, dict) and {"key", "value"} <= body.keys()):
            raise QuietboreError('a change is a short JSON object with a "key" and a "value"')
        change = Change(str(body["key"]), body["value"])
        self._view.check(change)
        self._request(change)

    def _note(self, body: Any) -> None:
        if not (isinstance(body, dict) and "text" in body):
            raise QuietboreError('a note is a short JSON object with a "text", and perhaps "ago"')
        self._request(Note.checked(body["text"], body.get("ago", 0), time.perf_counter()))


def _channel(query: Query) -> int:
    text = query.get("channel", "0")[:4]
    return int(text) if text.isdecimal() else 0
