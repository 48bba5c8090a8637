"""The monitor's web server, for browsers on this machine alone."""

from __future__ import annotations

import json
import logging
import sys
import threading
from collections.abc import Callable
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib import resources
from socketserver import TCPServer
from typing import Any
from urllib.parse import parse_qs, urlsplit

from quietbore.config.changes import Change
from quietbore.config.stream import LOOPBACK
from quietbore.live.monitor.view import View
from quietbore.util.errors import QuietboreError

MAX_REQUEST_BYTES = 4096
FILES = {
    "/": ("page.html", "text/html"),
    "/page.css": ("page.css", "text/css"),
    "/page.js": ("page.js", "text/javascript"),
    "/plots.js": ("plots.js", "text/javascript"),
}
HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}

logger = logging.getLogger(__name__)


class MonitorServer(ThreadingHTTPServer):
    """Serves from its creation. `request` is given each change that the operator asks for."""

    allow_reuse_address = sys.platform != "win32"  # there, it would share a port that is in use

    def __init__(self, view: View, port: int, request: Callable[[Change], None]) -> None:
        self.view, self.request = view, request
        self._logged: set[str] = set()
        try:
            super().__init__((LOOPBACK, port), _Handler)
        except OSError as error:
            raise QuietboreError(
                f"cannot serve the monitor on port {port}: {error.strerror}; "
                "see stream.monitor_port"
            ) from error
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
            logger.exception("The monitor failed to answer a request")

    def close(self) -> None:
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    server: MonitorServer
    timeout = 10

    def do_GET(self) -> None:
        address = urlsplit(self.path)
        if not self._is_ours(needs_origin=False):
            self._refuse(HTTPStatus.FORBIDDEN, "only the monitor's own page may ask")
        elif address.path in FILES:
            name, kind = FILES[address.path]
            self._answer(
                HTTPStatus.OK, resources.files(__package__).joinpath(name).read_bytes(), kind
            )
        elif address.path == "/state":
            channel = parse_qs(address.query).get("channel", ["0"])[0][:4]
            state = self.server.view.state(int(channel) if channel.isdecimal() else 0)
            self._answer(HTTPStatus.OK, json.dumps(state).encode())
        else:
            self._refuse(HTTPStatus.NOT_FOUND, "there is no such page")

    def do_POST(self) -> None:
        if not self._is_ours(needs_origin=True):
            self._refuse(HTTPStatus.FORBIDDEN, "only the monitor's own page may change a setting")
        elif self.path != "/change":
            self._refuse(HTTPStatus.NOT_FOUND, "there is no such page")
        else:
            try:
                change = self._read_change()
                self.server.view.check(change)
            except QuietboreError as error:
                self._refuse(HTTPStatus.BAD_REQUEST, str(error))
            else:
                self.server.request(change)
                self._answer(HTTPStatus.ACCEPTED, b"{}")

    def log_message(self, format: str, *arguments: Any) -> None:
        """The terminal is the operator's."""

    def _is_ours(self, *, needs_origin: bool) -> bool:
        """Another site's name may resolve to this machine, so the Host counts as well."""
        host, origin = self.headers["Host"], self.headers["Origin"]
        same_origin = origin == f"http://{host}" or (origin is None and not needs_origin)
        return host in self.server.hosts and same_origin

    def _read_change(self) -> Change:
        try:
            length = int(self.headers["Content-Length"])
            if 0 < length <= MAX_REQUEST_BYTES:
                body = json.loads(self.rfile.read(length))
                return Change(str(body["key"]), body["value"])
        except (KeyError, RecursionError, TypeError, ValueError):
            pass
        raise QuietboreError('a change is a short JSON object with a "key" and a "value"')

    def _refuse(self, status: HTTPStatus, reason: str) -> None:
        self._answer(status, json.dumps({"error": reason}).encode())

    def _answer(self, status: HTTPStatus, body: bytes, kind: str = "application/json") -> None:
        self.send_response(status)
        self.send_header("Content-Type", f"{kind}; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        for name, value in HEADERS.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)
