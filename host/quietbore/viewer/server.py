"""The page's web server, for browsers on this machine alone."""

from __future__ import annotations

import json
import logging
import sys
import threading
import uuid
from collections.abc import Callable, Mapping
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib import resources
from socketserver import TCPServer
from typing import Any
from urllib.parse import parse_qsl, urlsplit

from quietbore.config.stream import LOOPBACK
from quietbore.util.errors import QuietboreError
from quietbore.viewer.feed import MARKS_AT_ONCE, Feed

MAX_REQUEST_BYTES = 8192
MAX_VALUES = 1 << 18  # in one answer of samples, which is then a megabyte
TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript"}
HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}

Query = Mapping[str, str]
Getter = Callable[[Query], dict[str, Any] | bytes]
Poster = Callable[[Any], None]  # takes the body's JSON, or None if it has none

logger = logging.getLogger(__name__)


class PageServer(ThreadingHTTPServer):
    """Serves the page and a feed from its creation, with any more routes behind the same guards.

    A route refuses a request by raising QuietboreError. A port that is taken raises OSError.
    """

    allow_reuse_address = sys.platform != "win32"  # there, it would share a port that is in use
    request_queue_size = 32  # a browser asks for the page's modules all at once

    def __init__(
        self,
        feed: Feed,
        port: int,
        getters: Mapping[str, Getter] | None = None,
        posters: Mapping[str, Poster] | None = None,
    ) -> None:
        self.getters: dict[str, Getter] = {
            "/recording": self._recording,
            "/feed": self._news,
            "/samples": self._samples,
            **(getters or {}),
        }
        self.posters = posters or {}
        folder = resources.files(__package__).joinpath("page")
        self.files = {f"/{file.name}": file for file in folder.iterdir()}
        self.files["/"] = self.files.pop("/page.html")
        self._feed, self._instance = feed, uuid.uuid4().hex
        self._logged: set[str] = set()
        super().__init__((LOOPBACK, port), _Handler)
        port = self.server_address[1]
        self.hosts = f"{LOOPBACK}:{port}", f"localhost:{port}"
        self.url = f"http://{self.hosts[0]}/"
        threading.Thread(target=self.serve_forever, args=[0.1], daemon=True).start()

    def server_bind(self) -> None:
        TCPServer.server_bind(self)  # HTTPServer's own asks DNS for the machine's name

    def handle_error(self, request: Any, client_address: Any) -> None:
        """Log each distinct failure once: the page asks again many times a second."""
        error = sys.exception()
        hung_up = isinstance(error, ConnectionError | TimeoutError)
        if not hung_up and repr(error) not in self._logged:
            self._logged.add(repr(error))
            logger.exception("The page's server failed to answer a request")

    def close(self) -> None:
        self.shutdown()
        self.server_close()

    def _recording(self, query: Query) -> dict[str, Any]:
        described = self._feed.describe()
        return described._asdict() | {
            "channels": [channel._asdict() for channel in described.channels],
            "instance": self._instance,
            "max_values": MAX_VALUES,
        }

    def _news(self, query: Query) -> dict[str, Any]:
        first, stop = self._feed.held()  # first, so that no sample is offered before its marks
        marks, following = self._feed.marks(whole_number(query, "since"))
        return {
            "instance": self._instance,
            "first": first,
            "stop": stop,
            "marks": marks,
            "next": following,
            "more": len(marks) == MARKS_AT_ONCE,
            "health": self._feed.health(),
        }

    def _samples(self, query: Query) -> bytes:
        described = self._feed.describe()
        first, stop = whole_number(query, "first"), whole_number(query, "stop")
        if not 0 <= (stop - first) * len(described.channels) <= MAX_VALUES:
            raise QuietboreError(f"ask for 0 to {MAX_VALUES} values at once")
        for signal in described.signals:
            if signal == query.get("signal"):
                return self._feed.read(signal, first, stop).astype("<f4", copy=False).tobytes()
        raise QuietboreError(f"signal must be {' or '.join(described.signals)}")


def whole_number(query: Query, key: str) -> int:
    text = query.get(key, "0")
    if not (text.isdecimal() and len(text) < 16):
        raise QuietboreError(f"{key} must be a whole number from 0")
    return int(text)


class _Handler(BaseHTTPRequestHandler):
    server: PageServer
    timeout = 10

    def do_GET(self) -> None:
        address = urlsplit(self.path)
        if not self._is_ours(needs_origin=False):
            self._refuse(HTTPStatus.FORBIDDEN, "only the monitor's own page may ask")
        elif file := self.server.files.get(address.path):
            kind = TYPES.get(file.name.rpartition(".")[2], "text/plain")
            self._answer(HTTPStatus.OK, file.read_bytes(), f"{kind}; charset=utf-8")
        elif getter := self.server.getters.get(address.path):
            self._route(HTTPStatus.OK, lambda: getter(dict(parse_qsl(address.query))))
        else:
            self._refuse(HTTPStatus.NOT_FOUND, "there is no such page")

    def do_POST(self) -> None:
        if not self._is_ours(needs_origin=True):
            self._refuse(HTTPStatus.FORBIDDEN, "only the monitor's own page may change anything")
        elif poster := self.server.posters.get(self.path):
            self._route(HTTPStatus.ACCEPTED, lambda: poster(self._read_json()))
        else:
            self._refuse(HTTPStatus.NOT_FOUND, "there is no such page")

    def log_message(self, format: str, *arguments: Any) -> None:
        """The terminal is the operator's."""

    def _is_ours(self, *, needs_origin: bool) -> bool:
        """Another site's name may resolve to this machine, so the Host counts as well."""
        host, origin = self.headers["Host"], self.headers["Origin"]
        same_origin = origin == f"http://{host}" or (origin is None and not needs_origin)
        return host in self.server.hosts and same_origin

    def _read_json(self) -> Any:
        try:
            length = int(self.headers["Content-Length"])
            return json.loads(self.rfile.read(length)) if 0 < length <= MAX_REQUEST_BYTES else None
        except (RecursionError, TypeError, ValueError):
            return None

    def _route(self, status: HTTPStatus, work: Callable[[], dict[str, Any] | bytes | None]) -> None:
        try:
            content = work()
        except QuietboreError as error:
            self._refuse(HTTPStatus.BAD_REQUEST, str(error))
            return
        if isinstance(content, bytes):
            self._answer(status, content, "application/octet-stream")
        else:
            self._answer(status, json.dumps(content or {}).encode())

    def _refuse(self, status: HTTPStatus, reason: str) -> None:
        self._answer(status, json.dumps({"error": reason}).encode())

    def _answer(
        self, status: HTTPStatus, body: bytes, kind: str = "application/json; charset=utf-8"
    ) -> None:
        self.send_response(status)
        self.send_header("Content-Type", kind)
        self.send_header("Content-Length", str(len(body)))
        for name, value in HEADERS.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)
