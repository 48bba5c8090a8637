"""Messages between two processes, on a socket that the sender need never wait for."""

from __future__ import annotations

import contextlib
import io
import pickle
import select
import socket
import struct
import threading
from collections import deque
from typing import Any

_LENGTH = struct.Struct("<Q")
BUFFER_BYTES = 1 << 20  # asked of the system for each direction


class MessagePipe:
    """Pickled messages, in order. One thread receives. Any may `send`, or else one may `post`."""

    def __init__(self, link: socket.socket) -> None:
        link.setblocking(False)
        for option in socket.SO_SNDBUF, socket.SO_RCVBUF:
            with contextlib.suppress(OSError):
                link.setsockopt(socket.SOL_SOCKET, option, BUFFER_BYTES)
        if link.family in (socket.AF_INET, socket.AF_INET6):  # as a socket pair is on Windows
            link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.backlog = 0  # bytes that were posted and have not left
        self._link, self._sending = link, threading.Lock()
        self._unsent: deque[memoryview] = deque()
        self._unread, self._buffer = bytearray(), memoryview(bytearray(BUFFER_BYTES))

    def send(self, message: Any) -> None:
        """Send a message, however long that takes."""
        with self._sending:
            self.post(message)
            while self.backlog:
                select.select([], [self._link], [])
                self.flush()

    def post(self, message: Any) -> None:
        """Send what the other end has room for. Later calls send the rest."""
        packed = io.BytesIO(bytes(_LENGTH.size))
        packed.seek(_LENGTH.size)
        pickle.dump(message, packed, pickle.HIGHEST_PROTOCOL)
        self._unsent.append(packed.getbuffer())
        _LENGTH.pack_into(self._unsent[-1], 0, packed.tell() - _LENGTH.size)
        self.backlog += len(self._unsent[-1])
        self.flush()

    def flush(self) -> None:
        """Send what there is room for."""
        with contextlib.suppress(BlockingIOError):
            while self._unsent:
                sent = self._link.send(self._unsent[0])
                self.backlog -= sent
                if rest := self._unsent.popleft()[sent:]:
                    self._unsent.appendleft(rest)

    def wait(self, timeout: float | None) -> bool:
        """Whether bytes, or the end, arrive within `timeout` seconds."""
        return bool(select.select([self._link], [], [], timeout)[0])

    def receive(self, max_bytes: int = BUFFER_BYTES) -> list[Any]:
        """The next message, and those behind it up to `max_bytes`. EOFError if none will come."""
        messages: list[Any] = []
        while not messages:
            self.wait(None)
            full = True
            with contextlib.suppress(BlockingIOError):
                while full and max_bytes > 0:
                    if not (count := self._read()):
                        if messages:
                            break
                        raise EOFError
                    self._unread += self._buffer[:count]
                    messages += self._whole_messages()
                    max_bytes -= count * bool(messages)
                    full = bool(self._unread) or len(messages) > 1
        return messages

    def shut_down(self) -> None:
        """End both directions, which wakes a thread that is receiving."""
        with contextlib.suppress(OSError):
            self._link.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        self._link.close()

    def _read(self) -> int:
        try:
            return self._link.recv_into(self._buffer)
        except ConnectionError:  # an end like any other: the messages before it still count
            return 0

    def _whole_messages(self) -> list[Any]:
        messages, at, unread = [], 0, self._unread
        with memoryview(unread) as view:
            while at + _LENGTH.size <= len(unread):
                stop = at + _LENGTH.size + _LENGTH.unpack_from(unread, at)[0]
                if stop > len(unread):
                    break
                messages.append(pickle.loads(view[at + _LENGTH.size : stop]))
                at = stop
        del unread[:at]
        return messages
